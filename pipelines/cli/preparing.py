"""The commands that need no Dagster and no published folder."""

import shlex
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Literal

from scaledflow.estimators.errors import InputError
from scaledflow.pipelines.cli.terminal import progress, say

if TYPE_CHECKING:
    from scaledflow.assets.guessing.contracts import Product


def check(file: Path, as_of: date | None) -> None:
    from scaledflow.assets import checking
    from scaledflow.assets.config.valuation_file import Valuation

    valuation = Valuation.load(file).at(as_of)
    with progress("reading") as show:
        understood, findings = checking.check(valuation, show)
    for topic, text in understood.items():
        say(f"{topic:<12}{text}")
    for finding in findings:
        where = f"{finding.segment}: " if finding.segment not in (None, "all") else ""
        say(f"{'Warning':<12}{where}{finding.message}", "yellow")
    say(f"{valuation.name} is ready to run.", "bold")


def init(data: Path, out: Path, form: Mapping[str, object], product: "Product | None") -> None:
    from scaledflow.assets.config.valuation_file import parse
    from scaledflow.assets.guessing.first_file import guess_valuation
    from scaledflow.assets.reading import Format
    from scaledflow.assets.storage import safe_write

    file = out / "valuation.toml" if out.is_dir() or not out.suffix else out
    if file.exists():
        raise InputError(f"{file} is already there. Move it, or name another file with --out.")
    if not data.exists():
        raise InputError(f"There is no file {data}. Name a file of policy histories.")
    with progress("reading"):
        text = guess_valuation(data.absolute(), file.parent.absolute(), parse(Format, form), product)
    safe_write.claim(file.parent, [])
    with file.open("x", encoding="utf-8") as written:
        written.write(text)
    say(f"Wrote {file}. Check each line marked GUESS and write your contract, then:")
    say(f"  scaledflow run {shlex.quote(str(file))}")


def simulate(out: Path, policies: int, seed: int, format: Literal["parquet", "csv"], dated: bool, book: bool) -> None:
    from scaledflow.assets.simulation.book_files import write_mixed_book
    from scaledflow.assets.simulation.portfolio_files import write_portfolio

    with progress("simulating"):
        if book:
            file = write_mixed_book(out, policies, seed, format)
        else:
            file = write_portfolio(out, policies, seed, format, dated)
    say(f"Wrote {policies:,} policies to {out / f'histories.{format}'}. Value them with:")
    say(f"  scaledflow run {shlex.quote(str(file))}")


def study(out: Path, samples: int, seed: int, compute: Mapping[str, object]) -> None:
    from scaledflow.assets.config.settings import Compute
    from scaledflow.assets.config.valuation_file import parse
    from scaledflow.assets.engine.cluster import Cluster
    from scaledflow.assets.engine.machine import cores
    from scaledflow.assets.simulation.study import write_study
    from scaledflow.estimators.arrays import Map

    with ExitStack() as stack:
        spread: Map
        if any(value is not None for value in compute.values()):
            scratch = Path(stack.enter_context(TemporaryDirectory()))
            spread = stack.enter_context(Cluster(parse(Compute, compute), scratch)).map
        else:
            pool = ThreadPoolExecutor(cores())
            stack.callback(pool.shutdown, cancel_futures=True)  # Ctrl-C must not wait for the samples to come
            spread = pool.map
        show = stack.enter_context(progress("samples"))
        page = write_study(out, samples, seed, spread, lambda done, total: show("samples", done, total))
    say(f"Table: {page.with_suffix('.csv')}\nFigures: {page}")
