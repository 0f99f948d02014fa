"""Timers, and a line of the result."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

# On Linux a child's peak memory starts at its parent's. So a small process starts the one that is measured.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6)
"""


class Timed(NamedTuple):
    name: str
    seconds: float
    peak_gb: float | None = None


def timed(name: str, work: Callable[[], object], repeats: int = 5) -> Timed:
    """The median, after one call that compiles and warms."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return Timed(name, statistics.median(times))


def timed_warm(name: str, work: Callable[[], object], enough: float = 3.0) -> Timed:
    """For work that is compiled already and may be long: the median of five calls, or of `enough` seconds of them."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < enough:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return Timed(name, statistics.median(times))


def timed_process(name: str, command: Sequence[object]) -> Timed:
    """A whole process, with the peak memory of its largest member."""
    warm = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # or each process would compile its imports again
    done = subprocess.run([sys.executable, "-c", _LAUNCHER, *map(str, command)], stdout=subprocess.PIPE, env=warm)
    if done.returncode:
        raise RuntimeError(f"{name} failed")
    return Timed(name, *map(float, done.stdout.split()))


def line(
    work: Timed, against: Timed, most: float | None = None, least: float | None = None, under_gb: float | None = None
) -> str:
    ratio, target = work.seconds / against.seconds, ""
    if most is not None:
        target = f"at most {most:g}: {'met' if ratio <= most else 'missed'}"
    if least is not None:
        target = f"at least {least:g}: {'met' if ratio >= least else 'missed'}"
    if under_gb is not None:
        target += f"; under {under_gb:g} GB: {'met' if work.peak_gb < under_gb else 'missed'}"
    name = work.name + (f" (peak {work.peak_gb:.1f} GB)" if work.peak_gb else "")
    return f"| {name} | {work.seconds:.3g} | {against.name} | {against.seconds:.3g} | {ratio:.3g} | {target} |"
