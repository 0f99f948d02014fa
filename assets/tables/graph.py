"""Every step, each after those it depends on."""

from collections.abc import Iterator

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Step
from scaledflow.assets.tables.book import backtest, basis, fit, from_issue, projection, results, scenarios
from scaledflow.assets.tables.book import movement as projected_movement
from scaledflow.assets.tables.from_issue.cohorts import cohorts
from scaledflow.assets.tables.from_issue.estimates import bootstrap, estimates, standard_errors
from scaledflow.assets.tables.from_issue.flows import cash_flows, forward_rates, hazards, occupation
from scaledflow.assets.tables.from_issue.plan import plan
from scaledflow.assets.tables.from_issue.reserves import reserves, variants
from scaledflow.assets.tables.from_issue.transition_table import transition_table
from scaledflow.assets.tables.in_force import periods
from scaledflow.assets.tables.in_force.movement import actual_expected, movement
from scaledflow.assets.tables.in_force.reserves import in_force, policy_reserves, portfolio, unit_reserves
from scaledflow.assets.tables.inputs.contracts import contracts, segments, technical_reserves
from scaledflow.assets.tables.inputs.conventions import conventions
from scaledflow.assets.tables.inputs.faults import faults, negative_factors, rejected
from scaledflow.assets.tables.inputs.histories import histories, states
from scaledflow.assets.tables.inputs.own_terms import policy_columns, policy_terms
from scaledflow.assets.tables.inputs.sources import extract, interest_curve, mortality_tables
from scaledflow.assets.tables.inputs.spells import profile, spells
from scaledflow.assets.tables.inputs.stays import stays
from scaledflow.assets.tables.inputs.user_tables import approved_basis, scenario_curves, user_tables
from scaledflow.assets.tables.review.review import review
from scaledflow.assets.tables.sensitivity import sensitivity

CHECKING = (
    *(states, interest_curve, mortality_tables, user_tables, approved_basis, scenario_curves, extract, histories),
    *(conventions, stays, policy_columns, policy_terms, negative_factors, faults, rejected),
    *(segments, contracts, technical_reserves, spells, profile, plan, review, basis.exposures, basis.basis),
)
"""Every refusal of input happens in these, so `scaledflow check` and `scaledflow run` agree."""

# The policies in force are valued at landmarks or else projected, so some tables have a step for each way.
STEPS = (
    *CHECKING,
    *(transition_table, estimates, bootstrap, standard_errors),
    *(cash_flows, occupation, hazards, forward_rates, reserves, variants, cohorts),
    *(in_force, unit_reserves, policy_reserves, portfolio, periods.projection, periods.totals, periods.run_off),
    *(projection.in_force, projection.projection, results.basis_effects, results.totals),
    *(results.policy_reserves, results.portfolio, results.run_off, results.future_reserves),
    *(sensitivity, scenarios.scenarios, backtest.backtest, fit.basis_fit, from_issue.basis_from_issue),
    *(movement, actual_expected),
    *(projected_movement.movement, projected_movement.actual_expected, projected_movement.experience_by_jump),
)


def called_for(settings: Settings, steps: tuple[Step, ...] = STEPS) -> Iterator[Step]:
    return (step for step in steps if step.when(settings))


def forget_uncalled(run: Run) -> None:
    """Drop the tables and warnings that earlier settings left in the warehouse."""
    called = {table for step in called_for(run.settings) for table in (step.name, *step.also)}
    for step in STEPS:
        if step.name not in called:
            run.forget(step, keeping=called)
        elif not step.when(run.settings):  # its twin fills its table
            run.drop(table for table in step.also if table not in called)


def build_all(run: Run, steps: tuple[Step, ...] = STEPS) -> None:
    forget_uncalled(run)
    for step in called_for(run.settings, steps):
        run.build(step)
