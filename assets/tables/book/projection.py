"""Each policy in force projected to the end of its contract, in one pass for all the results."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from scaledflow.assets.config import limits
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Details, step
from scaledflow.assets.storage.frames import cross
from scaledflow.assets.tables.book.basis import basis
from scaledflow.assets.tables.book.stresses import Stress, read_off, stresses
from scaledflow.assets.tables.from_issue.plan import plan
from scaledflow.assets.tables.inputs.own_terms import policy_terms
from scaledflow.assets.tables.inputs.sources import interest_curve
from scaledflow.assets.tables.inputs.spells import spells
from scaledflow.assets.tables.inputs.user_tables import scenario_curves
from scaledflow.assets.tables.loaders.by_policy import book
from scaledflow.assets.tables.loaders.by_policy.projections import (
    added,
    holdings,
    holdings_at,
    is_projected,
    project,
    projector,
)
from scaledflow.assets.tables.loaders.by_policy.trials import trial_in_force
from scaledflow.assets.tables.loaders.crosses import joined
from scaledflow.assets.tables.loaders.methods import shifts
from scaledflow.assets.tables.loaders.periods import flow_cross, run_off_cross
from scaledflow.assets.tables.loaders.rates import curve
from scaledflow.assets.tables.loaders.segments import segment_names
from scaledflow.assets.tables.loaders.table_ends import last_ages
from scaledflow.estimators.arrays import Floats, Ints
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.projection import watches as watched
from scaledflow.estimators.terms.along import technical_reserves
from scaledflow.estimators.terms.contract import payment_names

_IN_FORCE = """
    create or replace table in_force as
    select
        policy, segment, state, issued as issue, years, completed_months(years) as months, held.size, factor,
        own, entered_years
    from held join policy_columns using (own) order by own
"""
_A_DAY = 1 / 365  # less of a policy's expected time is not worth a word
_WORTH_A_WORD = (_A_DAY, _A_DAY, _A_DAY, 1e-9, 1e-9)  # for each watch
_ALLOWED_ERROR = 2e-4


class _Sums(NamedTuple):
    """What adds up over shards. A group is a segment and a state at the valuation date."""

    flows: Floats  # as in `Projection`, and so are the next two
    run_off: Floats
    derivatives: Floats
    shifted: Floats  # (groups, curves)
    stressed: Floats  # (scenarios that are read off, 2, segments): the reserve and its change
    watched: Floats  # (watches, 2): the policies that are worth a word, and their stake
    stake: Floats  # (2,): the sum of the reserves without their signs, so that none cancels, and the gross value


@step("in_force", deps=[spells, plan, policy_terms], when=is_projected, kind="duckdb")
def in_force(run: Run) -> None:
    """One row for each policy in force at the valuation date, with its state, duration, size and factor."""
    book.each(run, _put_in_force, making=["in_force"])


def _put_in_force(run: Run) -> None:
    held = holdings_at(run, run.settings.as_of)
    names = ("own", "state", "years", "entered_years", "seen_years", "size", "factor", "segment")
    run.warehouse.put("held", dict(zip(names, held, strict=True)), temporary=True)
    run.warehouse.execute(f"{_IN_FORCE}; drop table held")


@step(
    "in_force",
    deps=[in_force, basis, interest_curve, scenario_curves],
    reads=lambda s: (s.valuation.step, s.valuation.shifts, s.valuation.thin, s.valuation.standard_errors, read_off(s)),
    when=is_projected,
    checks={
        "cells_not_thin": "No policy's projection passes through a cell with few jumps, or with no experience.",
        "tables_reach": "No policy is projected past the last age of a table.",
        "projected_factor_not_negative": "No policy could exercise while its technical factor is negative.",
        "projected_value_not_negative": "No jump to come pays less than nothing on a negative technical reserve.",
        "steps_short_enough": "Halving the projection's steps hardly changes a reserve.",
    },
    exported=True,
    also=["projected", "projected_run_off", "shifted_portfolio", "cell_derivatives", "projected_scenarios"],
)
def projection(run: Run) -> Details:
    """One row for each segment, payment and period from the valuation date: the expected amount and its value."""
    states = len(run.model.states)
    (keys,) = run.warehouse.arrays(
        f"select distinct segment::bigint * {states} + state from in_force order by 1"
    ).values()
    steps, error = run.load(trial_in_force).steps(run)
    stressed = stresses(run, read_off(run.settings))
    times, parts = zip(*book.each(run, partial(_project, steps, keys, stressed), making=["projected"]), strict=True)
    found = _Sums._make(map(added, zip(*parts, strict=True)))
    _put_by_segment(run, found, max(times, key=len), keys // states)
    _put_by_group(run, found, keys)
    rows = {"scenario": [stress.section.name for stress in stressed], "segment": segment_names(run)}
    run.warehouse.put("projected_scenarios", cross(rows, reserve=found.stressed[:, 0], change=found.stressed[:, 1]))
    _warn(run, found, error)
    return {"steps_a_year": steps}


def _project(steps: list[int], keys: Ints, stressed: Sequence[Stress], run: Run) -> tuple[Floats, _Sums]:
    """Fills the table `projected`. Returns the ends of the periods too."""
    section, terms, held, method = (
        run.settings.valuation,
        run.load(book.own_terms),
        holdings(run),
        projector(run, steps),
    )
    group = np.searchsorted(keys, held.group.astype(np.int64) * len(run.model.states) + held.state)
    jumps, exposure = run.warehouse.arrays("select jumps, exposure from basis order by rowid").values()
    judged = method.projectors[0].basis.estimated & (not section.approved_basis)
    thin, empty = judged & (jumps < section.thin), judged & (exposure == 0)
    method = method.each(lambda one: replace(one, watches=list(watched.watches(one.contract, one.basis, thin, empty))))
    curves = [curve(run).shifted(shift) for shift in shifts(run)]
    other_curves = [stress.curve for stress in stressed if not stress.change.payments]
    method = method.with_(curves=curves + other_curves, with_derivatives=section.standard_errors)
    found = project(run, method, terms.policies, held._replace(group=group), max(len(keys), 1))

    both = found.technical
    for contract, rows in terms.by_contract(held.policy):
        rows = rows[np.isnan(both[rows, 0])]
        both[rows] = technical_reserves(contract, terms.policies, held.policy[rows], held.now[rows], run.map)
    technical = np.where(
        run.model.transient[held.state], both[np.arange(len(both)), 1 * run.model.scaled[held.state]], np.nan
    )
    values = {
        "horizon": found.end,
        "reserve": found.reserves[:, 0],
        "technical_reserve": held.size * held.factor * technical,
    }
    flags = {"is_thin": found.watched[:, watched.THIN] > _A_DAY, "is_empty": found.watched[:, watched.EMPTY] > _A_DAY}
    run.warehouse.put("projected", {"own": held.policy} | values | flags)
    shifted = np.array([np.bincount(group, each, len(keys)) for each in found.reserves.T[: len(curves)]], float).T
    before, on_others = found.reserves[:, 0], iter(found.reserves.T[len(curves) :])
    under = np.zeros((len(stressed), 2, len(segment_names(run))))
    for n, stress in enumerate(stressed):
        more = stress.change.multiples(method.payments) - 1
        after = before + (found.values * more).sum(axis=1) if stress.change.payments else next(on_others)
        under[n] = stress.by_segment(before, after, held.group, under.shape[2])
    size = np.abs(found.reserves[:, 0])
    noted = np.array([(chosen.sum(), size[chosen].sum()) for chosen in (found.watched > _WORTH_A_WORD).T])
    stake = np.array([size.sum(), found.gross.sum()])
    return found.times, _Sums(found.flows, found.run_off, found.derivatives, shifted, under, noted, stake)


def _put_by_segment(run: Run, found: _Sums, times: Floats, segment: Ints) -> None:
    names, model, payments = segment_names(run), run.model, payment_names(run.load(book.contracts))
    if len(names) * (len(payments) + len(model.states)) * len(times) > limits.RESULT_ROWS:
        raise InputError(
            f"The projection would have over {limits.RESULT_ROWS:,} rows. Raise step, or use fewer segments."
        )
    paid, counted = [], []
    for n, (name, contract) in enumerate(book.segment_terms(run).items()):
        own, here = [payment.name for payment in contract.payments], np.flatnonzero(segment == n)
        flows = found.flows[here].sum(axis=0)[[payments.index(payment) for payment in own]]
        paid.append(flow_cross([name], own, times, flows[None]))
        paying = [j for payment in contract.payments for j in payment.states]
        counted.append(run_off_cross(model, [name], paying, times, found.run_off[here].sum(axis=0)[None]))
    run.warehouse.put("projection", joined(paid))
    run.warehouse.put("projected_run_off", joined(counted))


def _put_by_group(run: Run, found: _Sums, keys: Ints) -> None:
    names, states = segment_names(run), run.model.states
    pairs = np.array([(names[key // len(states)], states[key % len(states)]) for key in keys], object).reshape(-1, 2)
    run.warehouse.put(
        "shifted_portfolio", cross({"segment, state": pairs, "shift": shifts(run)}, reserve=found.shifted, tail=0.0)
    )
    derivatives = found.derivatives[: len(keys)]
    cells = {"segment, state": pairs, "cell": np.arange(derivatives.shape[1])}
    run.warehouse.put("cell_derivatives", cross(cells, derivative=derivatives))


def _warn(run: Run, found: _Sums, error: float) -> None:
    (size, gross), least = found.stake.tolist(), run.settings.valuation.thin

    def whose(watch: int) -> str:
        count, share = int(found.watched[watch, 0]), f"{100 * found.watched[watch, 1] / size:.3g}%" if size else "none"
        return f"{count:,} polic{'y' if count == 1 else 'ies'} with {share} of the reserve" if count else ""

    def warn(check: str, watch: int, message: str) -> None:
        if some := whose(watch):
            run.warn(check, message.replace("{}", some), stake=float(found.watched[watch, 1]))

    empty = f", and that of {some} on empty ones" if (some := whose(watched.EMPTY)) else ""
    thin = f"leans on thin cells of the basis, with fewer than {least} jumps{empty}"
    warn("cells_not_thin", watched.THIN, f"The projection of {{}} {thin}; widen the bands, or lean on a table.")
    ends = last_ages(run, (entry.table for entry in run.settings.basis))
    past = f"The projection of {{}} runs past a table's last age ({ends}), whose qx then goes on; extend the table."
    warn("tables_reach", watched.PAST_TABLE, past)
    factor = "For {} the technical factor is negative at some exercise to come, and is taken as 0; check the premiums."
    warn("projected_factor_not_negative", watched.NEGATIVE_FACTOR, factor)
    value = (
        "For {} a sum on a jump to come is negative, since the technical reserve is, so the policyholder is made to "
        "pay; write max(technical_reserve, 0) if that is not so."
    )
    warn("projected_value_not_negative", watched.NEGATIVE_VALUE, value)
    if error > _ALLOWED_ERROR:
        message = (
            f"Even with steps of two days, a reserve may be off by {error:.2%} of its payments' value; "
            "look for a force that is huge or has no bound, or a comparison of in_state with another clock."
        )
        run.warn("steps_short_enough", message, stake=error * gross)
