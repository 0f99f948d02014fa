"""What the terminal shows. A user's text is never read as markup."""

import errno
import itertools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from scaledflow.estimators.errors import InputError

_CONTROLS = dict.fromkeys({*range(32), *range(127, 160)} - {ord("\n")}, " ")  # a label must not move the cursor
_NO_ROOM = [os.strerror(number) for number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)]
_COMPILED = itertools.count(1)  # over all the bars of one command


def console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def say(text: str = "", style: str | None = None, stderr: bool = False) -> None:
    """Lines are left whole, so that a path can be copied."""
    console(stderr).out(text.translate(_CONTROLS), style=style)


def plain_message(error: Exception) -> str | None:
    """What to say of an error that is no bug, and so gets no traceback."""
    if isinstance(error, InputError):
        return str(error)
    # Each library has its own class for a full disk, but all quote the system's words.
    if cause := next((words for words in _NO_ROOM if words in str(error)), None):
        return f"Cannot write: {cause}. The last outputs are as they were. Free some disk space, and run again."
    import duckdb

    if isinstance(error, duckdb.OutOfMemoryException):
        return f"{str(error).splitlines()[0]}. Raise memory_limit, or lower threads, under [compute]."
    return str(error) if isinstance(error, OSError | duckdb.IOException) else None


def show_rows(rows: Sequence[Mapping[str, Any]]) -> None:
    """A small table. No cell is cut short to fit the screen."""
    lines = [list(row) for row in rows[:1]] + [[_cell(value) for value in row.values()] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for n, line in enumerate(lines):
        say(("  " + "  ".join(map(str.ljust, line, widths))).rstrip(), None if n else "dim")


def _cell(value: object) -> str:
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


@contextmanager
def progress(first: str) -> Iterator[Callable[[str, int, int], None]]:
    """A bar that vanishes when done. Yields a function of what is at work, the parts done and their total."""
    errors = console(stderr=True)
    label = TextColumn("{task.description}{task.fields[compiling]}", markup=False)
    columns = SpinnerColumn(), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), label
    with Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task(first, total=None, compiling="")
        with telling_of_compiling(lambda news: bar.update(task, compiling=news)):
            yield lambda doing, done, total: bar.update(task, description=doing, completed=done, total=total)


@contextmanager
def telling_of_compiling(show: Callable[[str], object]) -> Iterator[None]:
    """Say why a first run is slow, to someone who is watching it, and `show` which loop it is at."""
    from numba.core.event import Event, Listener, install_listener

    class Teller(Listener):  # type: ignore[misc]
        depth = 0  # a loop compiles those that it calls

        def on_start(self, event: Event) -> None:
            self.depth += 1
            function = event.data["dispatcher"].py_func
            if not function.__module__.startswith("numba."):
                if (count := next(_COMPILED)) == 1:
                    say("Compiling for this machine. It takes a minute or two, and only the first time.", "dim", True)
                show(f": compiling loop {count}, {function.__name__.lstrip('_')}")

        def on_end(self, event: Event) -> None:
            self.depth = max(self.depth - 1, 0)
            if not self.depth:
                show("")

    with install_listener("numba:compile", Teller()) if console(stderr=True).is_terminal else nullcontext():
        yield
