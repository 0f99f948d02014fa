"""Why the reserve moved since the previous date, and what was paid meanwhile against what was expected."""

from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Details, Step, step
from scaledflow.assets.tables.from_issue.transition_table import transition_table
from scaledflow.assets.tables.in_force.comparison import MOVEMENT_CHECKS, Comparison, actual_expected_rows, put_movement
from scaledflow.assets.tables.in_force.landmark_movement import compare_at_landmarks
from scaledflow.assets.tables.in_force.previous_run import compared
from scaledflow.assets.tables.in_force.reserves import in_force, portfolio, unit_reserves
from scaledflow.assets.tables.inputs.contracts import contracts, segments
from scaledflow.assets.tables.inputs.histories import histories
from scaledflow.assets.tables.inputs.sources import extract, interest_curve, mortality_tables
from scaledflow.assets.tables.inputs.spells import spells
from scaledflow.assets.tables.loaders.methods import values_in_force

_COMPARED: list[Step] = [
    *(in_force, unit_reserves, spells, transition_table, segments, contracts),
    *(extract, histories, interest_curve, mortality_tables),
]


@step(
    "in_force",
    deps=_COMPARED,
    when=values_in_force,
    checks=MOVEMENT_CHECKS
    | {"expected_covers_period": "The previous date's estimates, or their tail, reach to this date."},
    watches_files=True,
    exported=True,
)
def movement(run: Run) -> Details:
    """One row for each segment and step from the previous date's reserve to this one's. The steps add up."""
    return put_movement(run, run.load(_compare))


@step("in_force", deps=[movement, *_COMPARED], when=values_in_force, exported=True)
def actual_expected(run: Run) -> None:
    """One row for each segment and payment: the period's cash flow of the policies in force at its start."""
    run.warehouse.put("actual_expected", actual_expected_rows(run, run.load(_compare)))


def _compare(run: Run) -> Comparison:
    return compared(run, compare_at_landmarks, portfolio, [in_force, transition_table])
