"""Does experience differ by year of issue? Then censoring by date is not independent of it."""

import numpy as np

from scaledflow import sql
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.shards import runs
from scaledflow.assets.engine.step import step
from scaledflow.assets.tables.inputs.spells import spells
from scaledflow.assets.tables.loaders.crosses import Cross, joined
from scaledflow.assets.tables.loaders.layout import sql_context
from scaledflow.assets.tables.loaders.segments import segment_names
from scaledflow.estimators.reserves.cohorts import actual_and_expected, most_unusual


@step(
    "results",
    deps=[spells],
    when=lambda s: not s.basis,
    checks={"cohorts_agree": "Every year of issue leaves the initial state at one pace."},
)
def cohorts(run: Run) -> None:
    """One row for each segment and year of issue: its actual and expected jumps from the initial state."""
    parts = [Cross({"segment": "", "issue_year": np.empty(0, int)}, actual=0.0, expected=0.0)]
    if sql_context(run)["has_issue_date"]:
        names = segment_names(run)
        segment, *columns = run.warehouse.arrays(
            sql.render("cohort_exposure", term_state=run.model.term_state or 0)
        ).values()
        for name, part in zip(names, runs(segment, len(names)), strict=True):
            years, actual, expected = actual_and_expected(*(column[part] for column in columns))
            parts.append(Cross({"segment": name, "issue_year": years}, actual=actual, expected=expected))
            if (n := most_unusual(actual, expected)) is not None:
                message = (
                    f"Policies issued in {years[n]} left '{run.model.states[0]}' {actual[n] / expected[n]:.2f} times "
                    "as often as all policies did at the same durations, so old years may mislead about young ones; "
                    "segment by period of issue, or leave out the years that differ."
                )
                run.warn("cohorts_agree", message, name)
    run.warehouse.put("cohorts", joined(parts))
