"""The files that a valuation reads."""

from pathlib import Path

import numpy as np

from scaledflow.assets.config.wording import has_own_terms, mortality_files
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Details, step
from scaledflow.assets.reading import read_curve, read_mortality, with_logs
from scaledflow.assets.tables.loaders.rates import describe
from scaledflow.estimators.contracts.discount import Curve


@step(
    "sources",
    reads=lambda s: s.data.path,
    checks={"extract_reaches_the_date": "The valuation date is not after the one that the valuation file states."},
    watches_files=True,
    kind="file",
)
def extract(run: Run) -> Details:
    """One row for each file of policy histories, with its hash."""
    in_memory = {"name": "the data frame", "bytes": 0, "sha256": ""}
    paths = [] if run.valuation.frame is not None else run.valuation.history_files()
    found = {path: describe(path, run.valuation.folder) for path in with_logs(paths)}
    rows = [found[path] for path in paths] or [in_memory]
    numbers = np.arange(len(rows), dtype=np.int16)
    run.warehouse.put("extract", {"file": numbers} | {key: [row[key] for row in rows] for key in in_memory})
    stated, as_of, patterns = run.valuation.stated_as_of, run.settings.as_of, run.settings.data.path
    if stated and as_of and as_of > stated and all(run.valuation.dated(path) == path for path in patterns):
        message = (
            f"Open histories are taken to run to {as_of}, but the valuation file says that the extract is as of "
            f"{stated}; if it is newer, update as_of, and otherwise these figures count time that nobody observed."
        )
        run.warn("extract_reaches_the_date", message)
    return {"files": list(found.values())}


@step("sources", reads=lambda s: (s.valuation.interest, s.valuation.curve), watches_files=True, kind="file")
def interest_curve(run: Run) -> Details:
    """One row for each maturity of the spot curve. Flat interest is one row."""
    source, found = run.settings.valuation.curve, []
    if source:
        path = run.valuation.rate_file(source)
        found = [describe(file, run.valuation.folder) for file in with_logs([path])]
        spot = Curve.of(*read_curve(path, source))
    else:
        spot = Curve.flat(run.settings.valuation.interest or 0.0)
    run.warehouse.put("interest_curve", {"maturity": spot.maturities, "rate": spot.rates})
    return {"files": found}


@step(
    "sources",
    reads=lambda s: list(mortality_files(s)),
    when=lambda s: any(mortality_files(s)) and not has_own_terms(s),
    watches_files=True,
    kind="file",
)
def mortality_tables(run: Run) -> Details:
    """One row for each mortality table and age."""
    found, parts = dict[Path, Details](), []
    for name, source in {source.name: source for source in mortality_files(run.settings)}.items():
        path = run.valuation.rate_file(source)
        found |= {file: describe(file, run.valuation.folder) for file in with_logs([path])}
        ages, qx = read_mortality(path, source)
        parts.append({"name": [name] * len(ages), "age": ages, "qx": qx})
    run.warehouse.put("mortality_tables", *parts)
    return {"files": list(found.values())}
