"""The files that a book on its own terms reads beside its histories."""

from scaledflow.assets.config.binding.names import CLOCKS
from scaledflow.assets.config.wording import has_own_terms, is_book, rate_tables, technical_tables
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Details, step
from scaledflow.assets.reading.rates.lookups import read_approved, read_lookup
from scaledflow.assets.tables.loaders.rate_files import RATE_CHECKS, RateFiles
from scaledflow.assets.tables.loaders.table_ends import REACH_CHECK, ends_too_soon
from scaledflow.estimators.errors import InputError


@step(
    "sources",
    reads=lambda s: (rate_tables(s), s.lookups),
    when=lambda s: is_book(s) and (rate_tables(s) or s.lookups),
    checks=RATE_CHECKS | REACH_CHECK,
    watches_files=True,
    kind="file",
)
def user_tables(run: Run) -> Details:
    """One row for each row of a table of rates or a lookup, with its keys and its value."""
    settings, lookups, files = run.settings, run.settings.lookups, RateFiles(run)
    for name in lookups.keys() & {*CLOCKS, "age", "technical_reserve"}:
        raise InputError(f"{run.valuation.name}: lookups: '{name}' means something else in a formula. Rename it.")
    # With one contract for all, `mortality_tables` has read the technical tables and warned of them.
    tables, reviewed = {}, [] if has_own_terms(settings) else list(technical_tables(settings))
    for name, source in rate_tables(settings).items():
        tables[name] = files.table(source, warns=source not in reviewed)
        for message in ends_too_soon(settings, tables[name]) if source not in reviewed else ():
            run.warn("table_outlasts_contract", message)
    for name, lookup in lookups.items():
        with files.reading(lookup) as (path, remarks):
            tables[name] = read_lookup(path, lookup, remarks, name, lookup.by, [*CLOCKS, "age"])
    parts, kinds = [], dict[str, Details]()
    for name, table in tables.items():
        keys = [list(map(str, row)) for row in zip(*(key.tolist() for key in table.keys.values()), strict=True)]
        parts.append({"name": [name] * len(keys), "row": table.rows, "keys": keys, "value": table.values})
        kinds[name] = {"name": table.name, "keys": [[key, v.dtype == object] for key, v in table.keys.items()]}
        kinds[name] |= {} if name in lookups else {"last_age": float(table.keys["age"].max())}
    run.warehouse.put("user_tables", *parts)
    return files.details() | {"tables": kinds}


@step(
    "sources",
    reads=lambda s: s.valuation.approved_basis,
    when=lambda s: s.valuation.approved_basis,
    watches_files=True,
    kind="file",
)
def approved_basis(run: Run) -> Details:
    """One row for each cell of the approved basis, with the ratio to use."""
    source, files = run.settings.valuation.approved_basis, RateFiles(run)
    assert source is not None
    with files.reading(source) as (path, remarks):
        run.warehouse.put("approved_basis", read_approved(path, source, remarks))
    return files.details()


@step(
    "sources",
    reads=lambda s: [(scenario.name, scenario.curve) for scenario in s.scenarios if scenario.curve],
    when=lambda s: any(scenario.curve for scenario in s.scenarios),
    checks=RATE_CHECKS,
    watches_files=True,
    kind="file",
)
def scenario_curves(run: Run) -> Details:
    """One row for each scenario with a curve of its own, and maturity."""
    sources, parts = {s.name: s.curve for s in run.settings.scenarios if s.curve}, []
    files = RateFiles(run)
    for name, source in sources.items():
        spot = files.curve(source)
        parts.append({"scenario": [name] * len(spot.rates), "maturity": spot.maturities, "rate": spot.rates})
    run.warehouse.put("scenario_curves", *parts)
    return files.details()
