"""The files that a book on its own terms reads beside its histories."""

from collections.abc import Iterable
from typing import Any

from scaledflow.assets.config.binding.names import CLOCKS
from scaledflow.assets.config.fields import RateFile
from scaledflow.assets.config.wording import is_book, rate_table_files
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Details, step
from scaledflow.assets.reading import read_curve, with_logs
from scaledflow.assets.reading.user_tables import read_approved, read_lookup, read_rate_table
from scaledflow.assets.tables.loaders.rates import describe
from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.errors import InputError


@step(
    "sources",
    reads=lambda s: (rate_table_files(s), s.lookups),
    when=lambda s: is_book(s) and (rate_table_files(s) or s.lookups),
    watches_files=True,
    kind="file",
)
def user_tables(run: Run) -> Details:
    """One row for each row of a table of rates or a lookup, with its keys and its value."""
    sources, lookups, file = rate_table_files(run.settings), run.settings.lookups, run.valuation.rate_file
    for name in lookups.keys() & {*CLOCKS, "age", "technical_reserve"}:
        raise InputError(f"{run.valuation.name}: lookups: '{name}' means something else in a formula. Rename it.")
    tables = {source.name: read_rate_table(file(source), source, source.name) for source in sources}
    tables |= {name: read_lookup(file(s), s, name, s.by, [*CLOCKS, "age"]) for name, s in lookups.items()}
    parts, kinds = [], {}
    for name, table in tables.items():
        keys = [list(map(str, row)) for row in zip(*(key.tolist() for key in table.keys.values()), strict=True)]
        parts.append({"name": [name] * len(keys), "row": table.rows, "keys": keys, "value": table.values})
        kinds[name] = {"name": table.name, "keys": [[key, v.dtype == object] for key, v in table.keys.items()]}
    run.warehouse.put("user_tables", *parts)
    return {"files": _described(run, [*sources, *lookups.values()]), "tables": kinds}


@step(
    "sources",
    reads=lambda s: s.valuation.approved_basis,
    when=lambda s: s.valuation.approved_basis,
    watches_files=True,
    kind="file",
)
def approved_basis(run: Run) -> Details:
    """One row for each cell of the approved basis, with the ratio to use."""
    source = run.settings.valuation.approved_basis
    assert source is not None
    run.warehouse.put("approved_basis", read_approved(run.valuation.rate_file(source), source))
    return {"files": _described(run, [source])}


@step(
    "sources",
    reads=lambda s: [(scenario.name, scenario.curve) for scenario in s.scenarios if scenario.curve],
    when=lambda s: any(scenario.curve for scenario in s.scenarios),
    watches_files=True,
    kind="file",
)
def scenario_curves(run: Run) -> Details:
    """One row for each scenario with a curve of its own, and maturity."""
    sources, parts = {s.name: s.curve for s in run.settings.scenarios if s.curve}, []
    for name, source in sources.items():
        spot = Curve.of(*read_curve(run.valuation.rate_file(source), source))
        parts.append({"scenario": [name] * len(spot.rates), "maturity": spot.maturities, "rate": spot.rates})
    run.warehouse.put("scenario_curves", *parts)
    return {"files": _described(run, sources.values())}


def _described(run: Run, sources: Iterable[RateFile]) -> list[dict[str, Any]]:
    paths = dict.fromkeys(with_logs([run.valuation.rate_file(source) for source in sources]))
    return [describe(path, run.valuation.folder) for path in paths]
