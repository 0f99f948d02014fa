"""The policies in force at the valuation date, each valued at its completed months."""

from itertools import groupby, islice, pairwise
from operator import attrgetter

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
from scaledflow.assets.tables.loaders.landmark_figures import (
    tail_leaves_out_jumps,
    warn_of_blind_spots,
    warn_of_left_out_jumps,
)
from scaledflow.assets.tables.loaders.layout import by_model_point
from scaledflow.assets.tables.loaders.methods import estimators, how_valued, options, valuers, values_in_force
from scaledflow.assets.tables.loaders.rates import curve
from scaledflow.assets.tables.loaders.samples import samples
from scaledflow.assets.tables.loaders.segments import over_segments, segment_names
from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.contracts.payments import SAME_TIME
from scaledflow.estimators.in_force.outlook import Outlook
from scaledflow.estimators.in_force.valuing import value_in_force

_HELD = """
    select
        segment, state, years, count(*) as policies,
        fsum(size order by size) as size, fsum(size * factor order by size * factor) as weight
    from in_force group by all order by segment, state, years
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
    by_segment, terms, valuer_of = run.load(samples), run.load(segment_contracts), valuers(run, curve(run))
    names, estimator = segment_names(run), estimators(run)[0]
    numbers, state_of, *sums = run.warehouse.arrays(_HELD).values()
    firsts = np.flatnonzero(np.diff(numbers, prepend=-1) | np.diff(state_of, prepend=-1)).tolist()

    def value(rows: slice) -> tuple[Valued, Outlook]:
        segment, state = names[numbers[rows.start]], int(state_of[rows.start])
        held, method = Held(*(column[rows] for column in sums)), valuer_of(estimator.name, terms[segment])
        outlook = Outlook(method, run.settings.valuation.step, held.years, held.policies, held.weight)
        found = value_in_force(method, by_segment[segment], state, held.years, held.weight, outlook)
        return Valued(segment, state, held, *found), outlook

    results = list(over_segments(run)(value, [slice(*edges) for edges in pairwise([*firsts, len(numbers)])]))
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
    contract = run.load(segment_contracts)[segment]
    unstable = blind = 0.0
    for _, _, held, months, _ in parts:
        if months.warnings or months.landmarks.unobserved.any():
            stakes = _finite(np.bincount(months.of, held.weight * np.abs(months.reserve[:, 0])).astype(float))
            unstable += float(stakes[list(months.warnings)].sum())
            blind += float(stakes @ (months.landmarks.unobserved != 0))
    for part in parts:
        state, months = run.model.states[part.state], part.months
        for month, warning in islice(months.warnings.items(), 1):
            message = f"For the policies in force at {months.start[month]:.4g} years: {warning}"
            run.warn("months_in_valid_range", message, segment, unstable)
        found = zip(months.landmarks.unobserved.tolist(), months.start.tolist(), strict=True)
        warn_of_blind_spots(run, "monthly_mass_observed", segment, f"monthly reserves for '{state}'", found, blind)
        is_sure = not run.model.transient[part.state] and estimators(run)[0].discounts
        if is_sure and len({force for _, force in options(run).forces.get(part.state, ())}) > 1:
            message = f"Policies in '{state}' are discounted at its last force throughout; give it just one."
            run.warn("absorbed_at_one_force", message, segment)
    if tail_leaves_out_jumps(run, contract):
        tails = float(sum(np.nansum(part.held.weight * np.abs(part.months.tail[:, 0])) for part in parts))
        horizons = np.concatenate([part.months.landmarks.horizon for part in parts])
        mass = np.concatenate([part.months.landmarks.occupation for part in parts])
        warn_of_left_out_jumps(run, "monthly_tail_has_every_jump", segment, contract, horizons, mass, tails)


def _finite(values: Floats) -> Floats:
    return values if np.isfinite(values).all() else np.nan_to_num(values)
