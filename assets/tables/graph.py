"""Every step, each after those it depends on."""

from collections.abc import Iterator

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Step
from scaledflow.assets.tables.from_issue.cohorts import cohorts
from scaledflow.assets.tables.from_issue.estimates import bootstrap, estimates, standard_errors
from scaledflow.assets.tables.from_issue.flows import cash_flows, forward_rates, hazards, occupation
from scaledflow.assets.tables.from_issue.plan import plan
from scaledflow.assets.tables.from_issue.reserves import reserves, variants
from scaledflow.assets.tables.from_issue.transition_table import transition_table
from scaledflow.assets.tables.in_force.movement import actual_expected, movement
from scaledflow.assets.tables.in_force.reserves import in_force, policy_reserves, portfolio, sensitivity, unit_reserves
from scaledflow.assets.tables.inputs.contracts import contracts, segments, technical_reserves
from scaledflow.assets.tables.inputs.histories import histories, states
from scaledflow.assets.tables.inputs.sources import extract, interest_curve, mortality_tables
from scaledflow.assets.tables.inputs.spells import profile, spells
from scaledflow.assets.tables.inputs.stays import faults, rejected, stays

CHECKING = (
    *(states, interest_curve, mortality_tables, extract, histories, stays, faults, rejected),
    *(segments, contracts, technical_reserves, spells, profile, plan),
)
"""Every refusal of input happens in these, so `scaledflow check` and `scaledflow run` agree."""

STEPS = (
    *CHECKING,
    *(transition_table, estimates, bootstrap, standard_errors),
    *(cash_flows, occupation, hazards, forward_rates, reserves, variants, cohorts),
    *(in_force, unit_reserves, policy_reserves, portfolio, sensitivity, movement, actual_expected),
)


def called_for(settings: Settings, steps: tuple[Step, ...] = STEPS) -> Iterator[Step]:
    return (step for step in steps if step.when(settings))


def forget_uncalled(run: Run) -> None:
    """Drop the tables and warnings that earlier settings left in the warehouse."""
    for step in STEPS:
        if not step.when(run.settings):
            run.forget(step)


def build_all(run: Run, steps: tuple[Step, ...] = STEPS) -> None:
    forget_uncalled(run)
    for step in called_for(run.settings, steps):
        run.build(step)
