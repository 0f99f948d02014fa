"""The usual months of the policies in force, all in one compiled pass.

A month is plain if the estimator is `saj` with no floor, the state is transient, its landmark is not issue itself, and
no lump sum has fallen due since its start. The pass calls the loops that `in_force` calls for any other month, in the
same order. Between them it has no Python, which for a small segment is most of the cost.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints, compiled
from scaledflow.estimators.contracts.discount import CurvePoints
from scaledflow.estimators.contracts.payment_grid import PaymentGrid, on_knots
from scaledflow.estimators.contracts.schedule import Schedule
from scaledflow.estimators.contracts.single_life import StateValues
from scaledflow.estimators.in_force.months import MonthlyLandmarks
from scaledflow.estimators.in_force.outlook import Outlook, add_counts, add_payments, period_ends
from scaledflow.estimators.methods.saj import take_shares
from scaledflow.estimators.reserves.at_risk import WatchedMoves, WatchLimits, watch
from scaledflow.estimators.reserves.cash_flows import Jumps, add_values, follow, is_left, summed
from scaledflow.estimators.reserves.influence import FittedRows, RowTerms, backwards
from scaledflow.estimators.reserves.landmark_members import Landmarks, TallyChanges, derivatives, tally_changes
from scaledflow.estimators.reserves.landmarks import add_rows, in_use, room_for_terms
from scaledflow.estimators.reserves.valuer import Valuer
from scaledflow.estimators.samples.rows import RowArrays
from scaledflow.estimators.samples.sample import Sample
from scaledflow.estimators.samples.spells import LAST, NONE
from scaledflow.estimators.samples.transitions import RowWeights, fill_risk_sets


class _Terms(NamedTuple):
    """What is the same for every month."""

    state: int
    schedule: Schedule
    curves: CurvePoints
    tail_values: StateValues
    transient: Flags
    horizon: float  # NaN where none is set
    term: float
    thin: int


class _Sweep(NamedTuple):
    """The whole sample, and the months. `sums` is the tally of the latest month, as in `landmarks.Sweep`."""

    rows: RowArrays
    reserve: Floats  # (rows,): the technical reserve that each row's jump pays
    changes: TallyChanges
    sums: Floats
    start: Floats  # (months,), as are the rest
    place: Ints  # among the results
    held: Floats


class _Periods(NamedTuple):
    """An `Outlook`. Without one, `flows` has no periods."""

    flows: Floats
    run_off: Floats
    policies: Floats  # (months,)
    years: int
    parts: int
    curves: CurvePoints
    is_lump: Flags
    until: Floats


def value_plain_months(
    valuer: Valuer,
    whole: Sample,
    landmarks: Landmarks,
    places: Ints,
    of: Ints,
    held: Floats,
    found: MonthlyLandmarks,
    outlook: Outlook | None,
) -> Floats:
    """Fill in `found` at the landmarks' `places`, add to the outlook, and return these months' part of the derivative.

    `of` and `held` give the place and the H of each duration.
    """
    contract, rows, times, count = valuer.contract, landmarks.rows, landmarks.times, len(landmarks.times)
    furthest = max(valuer.horizon or whole.last_observed, float(times[-1]))
    ends = math.nan if valuer.horizon is None else float(valuer.horizon), float(contract.term), valuer.thin
    values = contract.schedule(furthest), valuer.points, contract.tail_values
    terms = _Terms(landmarks.state, *values, whole.model.transient, *ends)
    changes = TallyChanges.merge(whole.each(partial(tally_changes, landmarks)))
    sums, held = np.zeros((len(rows) + 1, 5)), _by_month(held, of, places)
    sweep = _Sweep(rows.arrays, contract.reserve_on_jumps(rows), changes, sums, times, places, held)

    years, parts = outlook.step if outlook else (1, 1)
    room = math.ceil((furthest - times[0]) * parts / years) + 1 if outlook else 0
    flows, run_off = np.zeros((room, 2, len(contract.payments) + 1)), np.zeros((room + 1, 2, len(whole.model.states)))
    policies = _by_month(outlook.policies, of, places) if outlook else held
    kinds = valuer.outlook_points, contract.is_lump, contract.in_force_until
    periods = _Periods(flows, run_off, policies, years, parts, *kinds)

    totals, derivative, used = room_for_terms(landmarks) if valuer.jackknife else np.zeros((0, 0, 2)), np.zeros(1), 0
    at_once = len(totals) - 1 if valuer.jackknife else count
    for first in range(0, count, at_once):
        last = min(first + at_once, count)
        used = max(used, _value_months(first, last, terms, sweep, periods, totals, found))
        if valuer.jackknife:
            read = partial(derivatives, landmarks, first, totals[: last - first + 1])
            derivative = derivative + np.concatenate(whole.each(read))
            totals[0] = totals[last - first]
    if outlook:
        outlook.start_from(flows[:used], run_off[: used + 1])
    return derivative


def _by_month(values: Floats | Ints, of: Ints, places: Ints) -> Floats:
    return np.asarray(np.bincount(of, values)[places], float)


@compiled
def _value_months(
    first: int, last: int, terms: _Terms, sweep: _Sweep, periods: _Periods, totals: Floats, found: MonthlyLandmarks
) -> int:
    """Value the months from `first` to before `last`. Returns the most periods that one of them has."""
    states, state, most = len(terms.transient), terms.state, 0
    edge, row, change = sweep.changes
    for at in range(first, last):
        start, place, held = sweep.start[at], sweep.place[at], sweep.held[at]
        add_rows(sweep.sums, row[edge[at] : edge[at + 1]], change[edge[at] : edge[at + 1]])
        kept, rows, reserve, table = _table(sweep, start, state, states)
        count, weights = table[0], RowWeights(table[1], table[2], table[4])
        share, jumps, mass = _fit(rows, weights, reserve, state, states)

        horizon = rows.time[-1] if len(kept) else start  # as `horizon_of`
        if terms.horizon <= horizon:
            horizon = max(terms.horizon, start)
        elif terms.horizon > horizon and not is_left(mass, terms.transient):
            horizon = terms.horizon
        payable = on_knots(terms.schedule, terms.curves, start, np.full(1, horizon))
        occupation, accumulated, due, tail = _expected(jumps, payable, terms)
        blind = np.zeros((3, states))
        moves = WatchedMoves(rows.time, rows.step, rows.origin, rows.target, count, table[1], table[2], share)
        limits = WatchLimits(start, horizon, terms.term, terms.thin)
        found.is_thin[place] = watch(moves, _unit(state, states), terms.transient, limits, blind)[3] != 0
        found.policies[place], found.horizon[place], found.due[place] = count[0] if len(kept) else 0, horizon, due
        for j in range(states):
            found.occupation[place, j] = occupation[0, j]
            found.unobserved[place] = max(found.unobserved[place], blind[2, j])
        for c in range(len(tail)):
            found.tail[place, c] = tail[c]
            for i in range(accumulated.shape[2]):
                found.reserve[place, c] += accumulated[0, c, i]

        if len(periods.flows):
            ends = period_ends(start, horizon, periods.years, periods.parts)
            grid, most = _until(ends, horizon), max(most, len(ends) - 1)
            scaled, paid, _, _ = _expected(jumps, on_knots(terms.schedule, periods.curves, start, grid), terms)
            add_payments(periods.flows, ends, grid, paid, periods.is_lump, np.full(1, start), np.full(1, held))
            if abs(held * tail[0]) > 0:  # it is NaN without a technical basis
                periods.flows[len(ends) - 2, 0, -1] += held * tail[0] / payable.discount[-1, 0]
                periods.flows[len(ends) - 2, 1, -1] += held * tail[0]
            _, classic, _ = _fit(rows, RowWeights(count, count, table[3]), reserve, state, states)
            counted, mass = np.empty((len(grid), states)), _unit(state, states)
            follow(rows.time, rows.origin, rows.target, classic.left, classic.arrived, mass, grid, counted)
            add_counts(periods.run_off, ends, horizon, grid, counted, periods.policies[at], scaled, held, periods.until)

        if len(totals):
            _add_terms(FittedRows(rows, weights, share, reserve), payable, kept, held, totals[at - first :])
    return most


@compiled
def _table(sweep: _Sweep, start: float, state: int, states: int) -> tuple[Ints, RowArrays, Floats, Floats]:
    """A month's rows: their numbers, their moves, the reserves that they pay, and their sums in a `TransitionTable`."""
    every, first, end = sweep.rows, 0, len(sweep.reserve)
    while first < end:
        middle = (first + end) // 2
        first, end = (middle + 1, end) if every.time[middle] <= start else (first, middle)
    kept, sums = in_use(sweep.sums, first)
    time, reserve, moves = np.empty(len(kept)), np.empty(len(kept)), np.empty((3, len(kept)), np.int16)
    for n, r in enumerate(kept):
        if r < 0:
            time[n], reserve[n], moves[0, n], moves[1, n], moves[2, n] = start, 0.0, LAST, NONE, state
        else:
            time[n], reserve[n] = every.time[r], sweep.reserve[r]
            moves[0, n], moves[1, n], moves[2, n] = every.step[r], every.origin[r], every.target[r]
    rows, table = RowArrays(time, moves[0], moves[1], moves[2]), np.empty((5, len(kept)))
    fill_risk_sets(rows, sums, np.zeros((states + 1, 3)), table, int(np.int64(0)), len(kept))
    return kept, rows, reserve, table


@compiled
def _unit(state: int, states: int) -> Floats:
    mass = np.zeros(states + 1)
    mass[state] = 1.0
    return mass


@compiled
def _fit(
    rows: RowArrays, weights: RowWeights, reserve: Floats, state: int, states: int
) -> tuple[Floats, Jumps, Floats]:
    """The shares of `saj`, its moves, and the mass after the last."""
    share, moved, mass = np.zeros(len(reserve)), np.empty((2, len(reserve))), _unit(state, states)
    take_shares(rows, weights, mass, share)
    for r in range(len(share)):
        moved[0, r], moved[1, r] = share[r] * weights.weight[r], share[r] * weights.weight_after[r]
    return share, Jumps(rows.time, rows.origin, rows.target, moved[0], moved[1], reserve), mass


@compiled
def _expected(jumps: Jumps, payable: PaymentGrid, terms: _Terms) -> tuple[Floats, Floats, float, Floats]:
    """As `expected_flows`."""
    flows = np.zeros((len(payable.knots), payable.discount.shape[1], len(payable.fixed)))
    held = add_values(jumps, _unit(terms.state, len(terms.transient)), payable, flows)
    return summed(payable, held, flows, terms.state, terms.tail_values)


@compiled
def _until(ends: Floats, horizon: float) -> Floats:
    """The ends, with the horizon in place of any after it."""
    grid = np.empty(len(ends) - (ends[-2] >= horizon))
    for n in range(len(grid)):
        grid[n] = min(ends[n], horizon)
    return grid


@compiled
def _add_terms(fitted: FittedRows, payable: PaymentGrid, kept: Ints, held: float, totals: Floats) -> None:
    """Make totals[1] from totals[0] and a month's `Figures.every_term`."""
    tracked = int(np.int64(0))  # with a literal 0, Numba would compile `backwards` a second time
    slot, terms = np.empty(len(kept), np.int64), np.zeros((2 * len(kept) + 1, 1))
    for n in range(len(kept)):
        slot[n] = 4 * n
    starts = np.zeros((2, np.count_nonzero(payable.reported), payable.paid_in.shape[1] + 1, 1))
    every_knot = np.array([-1, len(payable.knots) - 1])
    backwards(fitted, payable, tracked, np.ones((len(payable.fixed), 1)), RowTerms(slot, terms), starts, every_knot)
    for r in range(totals.shape[1]):
        totals[1, r, 0], totals[1, r, 1] = totals[0, r, 0], totals[0, r, 1]
    for n, r in enumerate(kept):
        totals[1, r, 0] += held * terms[2 * n, 0]
        totals[1, r, 1] += held * terms[2 * n + 1, 0]
