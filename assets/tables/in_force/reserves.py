"""The policies in force at the valuation date, each valued at its completed months."""

from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np

from scaledflow import sql
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import step
from scaledflow.assets.storage.frames import cross
from scaledflow.assets.tables.from_issue.plan import plan
from scaledflow.assets.tables.from_issue.transition_table import transition_table
from scaledflow.assets.tables.in_force.outlook_rows import outlook_tables
from scaledflow.assets.tables.in_force.unit_rows import Held, Valued, unit_tables
from scaledflow.assets.tables.inputs.contracts import contracts, segments
from scaledflow.assets.tables.inputs.histories import histories, states
from scaledflow.assets.tables.inputs.sources import interest_curve, mortality_tables
from scaledflow.assets.tables.inputs.spells import spells
from scaledflow.assets.tables.loaders.contracts import segment_contracts
from scaledflow.assets.tables.loaders.landmark_figures import warn_of_blind_spots, warn_of_left_out_jumps
from scaledflow.assets.tables.loaders.layout import by_model_point
from scaledflow.assets.tables.loaders.methods import estimators, how_valued, options, valuer, values_in_force
from scaledflow.assets.tables.loaders.rates import curve
from scaledflow.assets.tables.loaders.samples import samples
from scaledflow.assets.tables.loaders.segments import over_segments, segment_names
from scaledflow.estimators.contracts.payments import SAME_TIME
from scaledflow.estimators.reserves.in_force import value_in_force
from scaledflow.estimators.reserves.outlook import Outlook

_HELD = """
    select
        segment, state, list(years order by years) as years, list(policies order by years) as policies,
        list(size order by years) as size, list(weight order by years) as weight
    from (
        select
            segment, state, years, count(*) as policies,
            fsum(size order by size) as size, fsum(size * factor order by size * factor) as weight
        from in_force group by all
    )
    group by all order by all
"""
_DOUBTFUL = """
    select
        sum(policies) as policies, sum(policies) filter (stops_short) as short_policies,
        sum(policies) filter (is_thin) as thin_policies, fsum(size) filter (is_thin) as thin_size,
        sum(zero_policies) as zero_policies, fsum(zero_size) as zero_size,
        fsum(abs(weight * (reserve + tail)) order by rowid) filter (is_thin) as thin_stake,
        nullif(fsum(abs(weight * tail) order by rowid), 0) as tails
    from unit_reserves
"""
_CONTRACTS = [segments, contracts, mortality_tables]


@step("in_force", deps=[spells, plan, *_CONTRACTS], when=values_in_force, kind="duckdb")
def in_force(run: Run) -> None:
    """One row for each policy in force at the valuation date, with its state, duration, size and factor."""
    absorbing, terms = np.flatnonzero(~run.model.transient), run.load(segment_contracts).values()
    ends = {contract: [contract.paid_until(j) - SAME_TIME for j in absorbing.tolist()] for contract in set(terms)}
    until = np.array([ends[contract] for contract in terms], float)
    paying = cross({"segment": np.arange(len(terms)), "target": absorbing.astype(np.int16)}, paid_until=until)
    run.warehouse.put("paying_states", paying, temporary=True)
    run.warehouse.build("in_force", {"as_of": run.settings.as_of})


@step(
    "in_force",
    deps=[in_force, spells, transition_table, plan, *_CONTRACTS, interest_curve],
    reads=lambda s: (how_valued(s), s.valuation.step),
    when=values_in_force,
    checks={
        "months_in_valid_range": "No monthly landmark's estimate has blown up or left its valid range.",
        "monthly_mass_observed": "After no monthly landmark does mass sit in a state with nobody at risk.",
        "monthly_tail_has_every_jump": "The tail of the policies in force leaves out no jump that would change it.",
        "absorbed_at_one_force": "With forward, no policy in force is in an absorbing state whose force varies.",
    },
    also=["net_reserves", "portfolio_errors", "shifted_portfolio", "projected_flows", "projected_run_off"],
)
def unit_reserves(run: Run) -> None:
    """One row for each segment, state and completed month with policies in force: their mean reserve per unit of H."""
    by_segment, terms, spot = run.load(samples), run.load(segment_contracts), curve(run)
    names, estimator = segment_names(run), estimators(run)[0]

    def value(row: dict[str, Any]) -> tuple[Valued, Outlook]:
        segment, state = names[row["segment"]], row["state"]
        held = Held(*(np.array(row[name]) for name in Held._fields))
        method = valuer(run, estimator, terms[segment], spot)
        outlook = Outlook(method, run.settings.valuation.step, held.years, held.policies, held.weight)
        found = value_in_force(method, by_segment[segment], state, held.years, held.weight, outlook.add)
        return Valued(segment, state, held, *found), outlook

    results = list(over_segments(run)(value, run.warehouse.records(_HELD)))
    valued, outlooks = [part for part, _ in results], [(part.segment, outlook) for part, outlook in results]
    for segment, parts in groupby(valued, attrgetter("segment")):
        _warn(run, segment, list(parts))
    for table, columns in (unit_tables(run, valued) | outlook_tables(run, outlooks)).items():
        run.warehouse.put(table, columns)


@step(
    "in_force",
    deps=[in_force, unit_reserves, segments, states, histories],
    when=values_in_force,
    kind="duckdb",
    exported=True,
)
def policy_reserves(run: Run) -> None:
    """One row for each policy in force: its size and factor times the reserve at its completed months."""
    query = by_model_point(run, sql.render("policy_reserves"), ["size", "reserve", "tail"])
    run.warehouse.execute(f"create or replace table policy_reserves as {query}")


@step(
    "in_force",
    deps=[unit_reserves, segments, states],
    reads=lambda s: (s.valuation.thin, s.valuation.tail),
    when=values_in_force,
    checks={
        "samples_not_thin": "Every policy in force is valued from enough policies that were once where it is.",
        "every_policy_valued": "No policy in force has a reserve of 0 only because its estimate stops.",
        "estimates_reach_contract_end": "Every policy in force is valued to the end of its contract.",
    },
    kind="duckdb",
    exported=True,
)
def portfolio(run: Run) -> None:
    """One row for each segment and state with policies in force: their number and their reserve."""
    section = run.settings.valuation
    run.warehouse.build("portfolio")
    total = run.warehouse.records(_DOUBTFUL)[0]
    closing = 'close them with tail = "technical"' if section.tail == "none" else "only the tail values the rest"
    thin = f"lean on fewer than {section.thin} policies at risk, at their duration or later; pool segments"
    zero = f"have a reserve of 0, since their estimates stop before anything falls due; {closing}"
    for check, kind, fault in (("samples_not_thin", "thin", thin), ("every_policy_valued", "zero", zero)):
        if policies := total[f"{kind}_policies"]:
            size = total[f"{kind}_size"]
            shown = f"{size:,.0f}" if size >= 100 else f"{size:.3g}"
            message = f"{policies:,} of the policies in force, of size {shown} in all, {fault}."
            run.warn(check, message, stake=total.get(f"{kind}_stake"))
    if total["short_policies"]:
        share = f"{total['short_policies']:,} of the {total['policies']:,} policies in force"
        message = f"For {share} the estimates stop before the contract ends; {closing}."
        run.warn("estimates_reach_contract_end", message, stake=total["tails"])


def _warn(run: Run, segment: str, parts: list[Valued]) -> None:
    months = [(month, part.held.weight[month.members]) for part in parts for month in part.months]
    reserves = np.nan_to_num([weight @ np.abs(month.reserve[:, 0]) for month, weight in months])
    unstable = float(reserves @ [bool(month.landmark.warning) for month, _ in months])
    blind = float(reserves @ [bool(month.landmark.unobserved) for month, _ in months])
    tails = float(np.nansum([weight @ np.abs(month.tail[:, 0]) for month, weight in months]))
    for part in parts:
        state, found = run.model.states[part.state], [month.landmark for month in part.months]
        if month := next((month for month in part.months if month.landmark.warning), None):
            message = f"For the policies in force at {month.start:.4g} years: {month.landmark.warning}"
            run.warn("months_in_valid_range", message, segment, unstable)
        times = [month.start for month in part.months]
        what = f"monthly reserves for '{state}'"
        warn_of_blind_spots(run, "monthly_mass_observed", segment, what, times, found, blind)
        varies = len({force for _, force in options(run).forces.get(part.state, ())}) > 1
        if varies and estimators(run)[0].discounts and not run.model.transient[part.state]:
            message = f"Policies in '{state}' are discounted at its last force throughout; give it just one."
            run.warn("absorbed_at_one_force", message, segment)
    contract, found = run.load(segment_contracts)[segment], [month.landmark for month, _ in months]
    warn_of_left_out_jumps(run, "monthly_tail_has_every_jump", segment, contract, found, tails)
