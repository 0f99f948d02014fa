"""The files that a valuation reads."""

from datetime import date, timedelta

import numpy as np

from scaledflow.assets.config.wording import has_own_terms, select_name, technical_tables
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Details, step
from scaledflow.assets.reading import with_logs
from scaledflow.assets.reading.rates.tables import lives_of
from scaledflow.assets.storage.frames import stack
from scaledflow.assets.tables.loaders.rate_files import RATE_CHECKS, RateFiles
from scaledflow.assets.tables.loaders.rates import describe
from scaledflow.assets.tables.loaders.table_ends import REACH_CHECK, ends_too_soon
from scaledflow.estimators.contracts.discount import Curve


@step(
    "sources",
    reads=lambda s: s.data.places,
    checks={"extract_reaches_the_date": "The extract is not older than the valuation date, as far as can be told."},
    watches_files=True,
    kind="file",
)
def extract(run: Run) -> Details:
    """One row for each file of policy histories, with its hash."""
    in_memory = {"name": "the data frame", "bytes": 0, "sha256": ""}
    paths = [] if run.valuation.frame is not None else run.valuation.history_files()
    found = {path: describe(path, run.valuation) for path in with_logs(paths)}
    rows = [found[path] for path in paths] or [in_memory]
    numbers = np.arange(len(rows), dtype=np.int16)
    run.warehouse.put("extract", {"file": numbers} | {key: [row[key] for row in rows] for key in in_memory})
    stated, as_of = run.valuation.stated_as_of, run.settings.as_of
    if stated and as_of and as_of > stated and not run.valuation.has_dated_extract:
        message = (
            f"Open histories are taken to run to {as_of}, but the valuation file says that the extract is as of "
            f"{stated}; if it is newer, update as_of, and otherwise these figures count time that nobody observed."
        )
        run.warn("extract_reaches_the_date", message)
    elif paths and as_of and not (stated or run.valuation.has_dated_extract):
        written = date.fromtimestamp(max(path.stat().st_mtime for path in found))
        if written + timedelta(1) < as_of:  # a day for time zones
            message = (
                f"Open histories are taken to run to {as_of}, but the extract was written on {written}, so these "
                "figures count time that nobody observed; value this date from a newer extract."
            )
            run.warn("extract_reaches_the_date", message)
    return {"files": list(found.values())}


@step(
    "sources",
    reads=lambda s: (s.valuation.interest, s.valuation.curve),
    checks=RATE_CHECKS,
    watches_files=True,
    kind="file",
)
def interest_curve(run: Run) -> Details:
    """One row for each maturity of the spot curve. Flat interest is one row."""
    section, files = run.settings.valuation, RateFiles(run)
    spot = files.curve(section.curve) if section.curve else Curve.flat(section.interest or 0.0)
    run.warehouse.put("interest_curve", {"maturity": spot.maturities, "rate": spot.rates})
    return files.details()


@step(
    "sources",
    reads=lambda s: list(technical_tables(s)),
    when=lambda s: any(technical_tables(s)) and not has_own_terms(s),
    checks=RATE_CHECKS | REACH_CHECK,
    watches_files=True,
    kind="file",
)
def mortality_tables(run: Run) -> Details:
    """One row for each mortality table and age. A select table is one for each age at issue."""
    files, parts = RateFiles(run), []
    for name, source in {source.name: source for source in technical_tables(run.settings)}.items():
        table = files.table(source, plain=True)
        for issue, life in lives_of(table).items():
            line, ages = name if issue is None else select_name(name, issue), life.first_age + np.arange(len(life.qx))
            parts.append({"name": np.full(len(ages), line, object), "age": ages.astype(float), "qx": life.qx})
        for message in ends_too_soon(run.settings, table):
            run.warn("table_outlasts_contract", message)
    run.warehouse.put("mortality_tables", stack(parts))
    return files.details()
