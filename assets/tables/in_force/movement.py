"""Why the reserve moved since the previous date, and what was paid meanwhile against what was expected."""

from dataclasses import replace

from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Details, Step, digest, step
from scaledflow.assets.tables.from_issue.transition_table import transition_table
from scaledflow.assets.tables.in_force.comparison import Comparison, actual_expected_rows, movement_rows
from scaledflow.assets.tables.in_force.landmark_movement import compare_at_landmarks
from scaledflow.assets.tables.in_force.previous_run import open_previous
from scaledflow.assets.tables.in_force.reserves import in_force, unit_reserves
from scaledflow.assets.tables.inputs.contracts import contracts, segments
from scaledflow.assets.tables.inputs.histories import histories
from scaledflow.assets.tables.inputs.sources import extract, interest_curve, mortality_tables
from scaledflow.assets.tables.inputs.spells import spells
from scaledflow.assets.tables.loaders.methods import values_in_force
from scaledflow.estimators.errors import InputError

_COMPARED: list[Step] = [
    *(in_force, unit_reserves, spells, transition_table, segments, contracts),
    *(extract, histories, interest_curve, mortality_tables),
]


@step(
    "in_force",
    deps=_COMPARED,
    when=values_in_force,
    checks={
        "previous_date_comparable": "The previous valuation, if one is named, could be compared with this one.",
        "previous_histories_kept": "The previous date's policies are valued on today's terms from its own histories.",
        "expected_covers_period": "The previous date's estimates, or their tail, reach to this date.",
    },
    watches_files=True,
    exported=True,
)
def movement(run: Run) -> Details:
    """One row for each segment and step from the previous date's reserve to this one's. The steps add up."""
    found = run.load(_compare)
    for check, message in found.doubts.items():
        run.warn(check, message)
    run.warehouse.put("movement", movement_rows(run, found))
    return {"found": digest(run.warehouse.records("from movement"), found.actual, found.expected, found.doubts)}


@step("in_force", deps=[movement, *_COMPARED], when=values_in_force, exported=True)
def actual_expected(run: Run) -> None:
    """One row for each segment and payment: the period's cash flow of the policies in force at its start."""
    run.warehouse.put("actual_expected", actual_expected_rows(run, run.load(_compare)))


def _compare(run: Run) -> Comparison:
    if run.previous is None:
        return Comparison()
    try:
        with open_previous(run, run.previous) as previous:
            found = compare_at_landmarks(previous, run)
    except InputError as error:
        cause = str(error).splitlines()[0]
        message = f"There is no movement since {run.previous.as_of}; publish that date first. {cause}"
        return Comparison(doubts={"previous_date_comparable": message})
    if not previous.restated:
        return found
    message = (
        f"The histories of {run.previous.as_of} could not be read under today's settings as they were then, so the "
        "step 'changed terms' also holds whatever was corrected in them since; keep each date's extract to avoid that."
    )
    return replace(found, doubts={**found.doubts, "previous_histories_kept": message})
