"""The totals, cash flows and run-off of the policies that are valued at landmarks."""

from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import step
from scaledflow.assets.tables.in_force.reserves import unit_reserves
from scaledflow.assets.tables.loaders.methods import values_in_force
from scaledflow.estimators.reserves.jackknife import Z_95

_SEGMENTS_APART = "select sqrt(fsum(se * se order by segment)) from portfolio_errors where state is null"


@step("in_force", deps=[unit_reserves], when=values_in_force, exported=True)
def projection(run: Run) -> None:
    """One row for each segment, payment and period from the valuation date: the expected amount and its value."""
    run.warehouse.execute("create or replace table projection as from projected_flows")


@step("in_force", deps=[projection, unit_reserves], when=values_in_force, kind="duckdb", exported=True)
def totals(run: Run) -> None:
    """One row for each payment, and one for their total: the present value for the whole book."""
    run.warehouse.build("totals", {"se": run.warehouse.value(_SEGMENTS_APART), "z": Z_95})


@step("in_force", deps=[unit_reserves], when=values_in_force, exported=True)
def run_off(run: Run) -> None:
    """One row for each segment, state and period's end: the policies, and their H, expected to be in force."""
    run.warehouse.execute("create or replace table run_off as from projected_run_off")
