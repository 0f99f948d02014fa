"""What the terminal shows. A user's text is never read as markup."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn


def console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def say(text: str = "", style: str | None = None, stderr: bool = False) -> None:
    """Lines are left whole, so that a path can be copied."""
    console(stderr).print(text, style=style, soft_wrap=True)


@contextmanager
def progress(first: str) -> Iterator[Callable[[str, int, int], None]]:
    """A bar that vanishes when done. Yields a function of what is at work, the parts done and their total."""
    errors = console(stderr=True)
    label = TextColumn("{task.description}", markup=False)
    columns = SpinnerColumn(), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), label
    with Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task(first, total=None)
        yield lambda doing, done, total: bar.update(task, description=doing, completed=done, total=total)
