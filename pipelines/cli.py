"""The command line. Each command imports what it needs when it runs, so that --help is quick."""

import sys
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from scaledflow.estimators.errors import InputError

app = typer.Typer(
    help="Expected cash flows and reserves from raw policy histories.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"'{text}' is not a date. Write it as 2024-12-31.") from None


def _date_option(*names: str, help: str) -> Any:
    return typer.Option(*names, parser=_day, metavar="DATE", help=help)


File = Annotated[Path, typer.Argument(metavar="FILE", help="The valuation file.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The output folder. [default: out, beside FILE]")]
AsOf = Annotated[date | None, _date_option(help="The valuation date, in place of the file's as_of.")]


@app.command()
def run(
    file: File,
    out: Out = None,
    as_of: AsOf = None,
    previous: Annotated[
        Path | None, typer.Option(metavar="DIR", help="An earlier date's output folder, to explain the movement from.")
    ] = None,
) -> None:
    """Value a portfolio, and publish its tables and report."""
    from scaledflow.pipelines import valuing

    valuing.run(file, out, as_of, previous)


@app.command()
def check(file: File, as_of: AsOf = None) -> None:
    """Validate a valuation file and its data, and estimate nothing."""
    from scaledflow.pipelines import preparing

    preparing.check(file, as_of)


def main() -> None:
    """Exit 0 when done, 2 when the input is at fault, and 1 otherwise."""
    try:
        app()
    except Exception as error:
        # A full disk or a busy folder is no bug, so it gets no traceback either.
        if not isinstance(error, InputError | OSError) and not _is_storage_fault(error):
            raise
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _is_storage_fault(error: Exception) -> bool:
    import duckdb

    return isinstance(error, duckdb.IOException | duckdb.OutOfMemoryException)
