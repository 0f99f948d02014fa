"""What a segment costs: the processor time of the same policies in ever more segments, with `in_force`."""

import resource
from collections.abc import Iterator
from pathlib import Path

from benchmarks.commands import segmented, timed_run
from benchmarks.timing import Timed, line
from scaledflow.assets.simulation.book_files import write_mixed_book
from scaledflow.assets.simulation.portfolio_files import write_portfolio

POLICIES, SEGMENTS = 20_000, (200, 2_000)


def compare(_: int, folder: Path) -> Iterator[str]:
    books = {
        "dated census": write_portfolio(folder / "census", POLICIES, 1, dated=True),
        "mixed book": write_mixed_book(folder / "book", POLICIES, 1),
    }
    for kind, file in books.items():
        timed_run("warming up", segmented(file, 2))
        one = Timed("in one", _processor_time(segmented(file, 1)))
        for count in SEGMENTS:
            seconds = _processor_time(segmented(file, count))
            each = 1000 * (seconds - one.seconds) / (count - 1)
            name = f"processor time, {POLICIES:,} policies, {kind}, in {count:,} segments ({each:.1f} ms each)"
            yield line(Timed(name, seconds), one)


def _processor_time(file: Path) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    timed_run("in segments", file)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
