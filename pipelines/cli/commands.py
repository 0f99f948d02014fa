"""The command line. Each command imports what it needs when it runs, so that --help is quick."""

import gc
import os
import sys
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from scaledflow.assets.storage.safe_write import local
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


def _on_disk(place: Path | None) -> Path | None:
    return place and local(place)


def _folder_option(help: str) -> Any:
    return typer.Option(metavar="DIR", callback=_on_disk, help=help)


File = Annotated[Path, typer.Argument(metavar="FILE", help="The valuation file.")]
Out = Annotated[str | None, typer.Option(metavar="DIR", help="The output folder or URL. [default: out, beside FILE]")]
AsOf = Annotated[date | None, _date_option(help="The valuation date, in place of the file's as_of.")]
Folder = Annotated[str, typer.Argument(metavar="DIR", help="The output folder of a run, or its URL.")]
Policies = Annotated[int, typer.Option(help="How many policies to simulate.")]
Seed = Annotated[int, typer.Option(help="The seed of the simulation.")]


@app.command()
def demo(
    out: Annotated[Path, _folder_option(help="The folder to work in.")] = Path("scaledflow-demo"),
    policies: Policies = 20_000,
    seed: Seed = 1,
    paper: Annotated[bool, typer.Option("--paper", help="Value the paper's portfolio.")] = False,
) -> None:
    """Value a simulated portfolio, and compare with its true reserve."""
    from scaledflow.pipelines.cli.demo import demonstrate

    demonstrate(out, policies, seed, paper)


@app.command()
def init(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A file of policy histories.")],
    out: Annotated[
        Path, typer.Option(metavar="FILE", callback=_on_disk, help="The valuation file to write, or a folder for it.")
    ] = Path("valuation.toml"),
    contract: Annotated[
        Literal["term", "endowment", "annuity", "disability"] | None,
        typer.Option(help="The contract to start from. [default: guessed from the data]"),
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    table: Annotated[str | None, typer.Option(help="The table of a database, or the file in a zip.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The encoding of a text file.")] = None,
    delimiter: Annotated[str | None, typer.Option(help="The delimiter of a text file.")] = None,
    header_row: Annotated[int | None, typer.Option(help="The row that holds the headers.")] = None,
) -> None:
    """Guess a valuation file from a data file, to start from."""
    from scaledflow.pipelines.cli import preparing

    form = {"sheet": sheet, "table": table, "encoding": encoding, "delimiter": delimiter, "header_row": header_row}
    preparing.init(data, out, form, contract)


@app.command()
def run(
    file: File,
    out: Out = None,
    as_of: AsOf = None,
    previous: Annotated[
        str | None, typer.Option(metavar="DIR", help="An earlier date's output folder, to explain the movement from.")
    ] = None,
) -> None:
    """Value a portfolio, and publish its tables and report."""
    from scaledflow.pipelines.cli import valuing

    valuing.run(file, out, as_of, previous)


@app.command()
def check(file: File, as_of: AsOf = None) -> None:
    """Validate a valuation file and its data, and estimate nothing."""
    from scaledflow.pipelines.cli import preparing

    preparing.check(file, as_of)


@app.command()
def backfill(
    file: File,
    first: Annotated[date, _date_option("--from", help="The first day of the range.")],
    last: Annotated[date, _date_option("--to", help="The last day of the range.")],
    every: Annotated[
        Literal["month", "quarter", "year"] | None, typer.Option(help="[default: as under [schedule], or month]")
    ] = None,
    out: Out = None,
) -> None:
    """Value each period's end in a range, into a folder for each date."""
    from scaledflow.pipelines.cli import valuing

    valuing.backfill(file, out, first, last, every)


@app.command()
def ui(file: File, out: Out = None, port: Annotated[int, typer.Option(min=1, max=65535)] = 3000) -> None:
    """Start Dagster's web UI, schedule and sensor on loopback."""
    from scaledflow.pipelines.cli.ui import serve

    serve(file, out, port)


@app.command()
def verify(
    folder: Folder,
    inputs: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The valuation file's folder, if it has moved.")
    ] = None,
) -> None:
    """Say whether inputs and outputs still match the manifest."""
    from scaledflow.pipelines.cli import auditing

    if not auditing.verify(folder, inputs):
        raise typer.Exit(2)


@app.command()
def explain(
    folder: Folder,
    policy: Annotated[str, typer.Argument(metavar="POLICY", help="The policy's number.")],
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write its projection by period here.")] = None,
    per_year: Annotated[int | None, typer.Option(min=1, max=365, help="Periods a year, in place of step.")] = None,
) -> None:
    """Trace one policy from its source rows to its reserve."""
    from scaledflow.pipelines.cli import auditing

    auditing.explain(folder, policy, csv, per_year and 1 / per_year)


@app.command()
def simulate(
    out: Annotated[Path, _folder_option(help="The folder to write to.")],
    policies: Policies = 10_000,
    seed: Seed = 1,
    format: Annotated[Literal["parquet", "csv"], typer.Option(help="The format of the histories.")] = "parquet",
    dated: Annotated[bool, typer.Option("--dated", help="Write a census with dates, to value in force.")] = False,
    book: Annotated[bool, typer.Option("--book", help="Write a mixed book of endowments, which has dates.")] = False,
) -> None:
    """Write the paper's portfolio or a mixed book, with its valuation file."""
    from scaledflow.pipelines.cli import preparing

    preparing.simulate(out, policies, seed, format, dated, book)


@app.command()
def study(
    out: Annotated[Path, _folder_option(help="The folder to write to.")],
    samples: Annotated[int, typer.Option(help="How many portfolios to simulate.")] = 1000,
    seed: Seed = 1,
    workers: Annotated[int | None, typer.Option(help="Start this many Dask workers, and use them.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler.")] = None,
) -> None:
    """Repeat the paper's study of bias, error and coverage."""
    from scaledflow.pipelines.cli import preparing

    preparing.study(out, samples, seed, {"workers": workers, "scheduler": scheduler})


def main() -> None:
    """Exit 0 when done, 2 when the input is at fault, and 1 otherwise."""
    gc.set_threshold(10**6)  # imports make most of a million lasting objects, which are not worth a search for garbage
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")  # or each idle thread of NumPy spins for a tenth of a second
    try:
        app()
    except Exception as error:
        from scaledflow.pipelines.cli.terminal import plain_message, say

        if (message := plain_message(error)) is None:
            raise
        say(message, stderr=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()  # nor need they be searched on the way out
