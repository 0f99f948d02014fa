"""Timers, and a line of the result."""

import os
import statistics
import subprocess
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple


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


def timed_process(name: str, command: Sequence[object]) -> Timed:
    """A whole process, with the peak memory of its largest member."""
    warm = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # or each process would compile its imports again
    start = time.perf_counter()
    process = subprocess.Popen([str(word) for word in command], stdout=subprocess.DEVNULL, env=warm)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{name} failed")
    return Timed(name, time.perf_counter() - start, usage.ru_maxrss / 1e6)


def line(work: Timed, against: Timed, most: float | None = None, least: float | None = None) -> str:
    ratio, target = work.seconds / against.seconds, ""
    if most is not None:
        target = f"at most {most:g}: {'met' if ratio <= most else 'missed'}"
    if least is not None:
        target = f"at least {least:g}: {'met' if ratio >= least else 'missed'}"
    name = work.name + (f" (peak {work.peak_gb:.1f} GB)" if work.peak_gb else "")
    return f"| {name} | {work.seconds:.3g} | {against.name} | {against.seconds:.3g} | {ratio:.3g} | {target} |"
