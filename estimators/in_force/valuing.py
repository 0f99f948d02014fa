"""Policies in force, each valued at its completed months, less the lump sums that have fallen due since."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints
from scaledflow.estimators.contracts.payments import SAME_TIME
from scaledflow.estimators.in_force.months import Month, MonthlyLandmarks, Months
from scaledflow.estimators.in_force.outlook import Outlook
from scaledflow.estimators.in_force.plain_months import value_plain_months
from scaledflow.estimators.methods import saj
from scaledflow.estimators.methods.estimate import Estimate, Moves
from scaledflow.estimators.reserves.cash_flows import UNDISCOUNTED, CashFlows, expected_flows, horizon_of
from scaledflow.estimators.reserves.jackknife import Figures
from scaledflow.estimators.reserves.landmark_members import Landmarks
from scaledflow.estimators.reserves.landmarks import Sweep
from scaledflow.estimators.reserves.valuer import LandmarkReserve, Valuer, walk
from scaledflow.estimators.samples.rows import Rows
from scaledflow.estimators.samples.sample import Sample


def month_start(years: Floats) -> Floats:
    """The completed months of some durations, in years."""
    return np.asarray(np.floor(12 * years + 1e-9) / 12)


def value_in_force(
    valuer: Valuer, whole: Sample, state: int, years: Floats, held: Floats, outlook: Outlook | None = None
) -> tuple[Months, Floats | None]:
    """The policies in a state at exact durations `years`, with `held` units of H at each. Both have shape (durations,).

    A policy at t, in the month from m, has V(m) less the value that V(m) gives to the lump sums on (m, t]. With the
    jackknife, the second result is each observed policy's derivative of the sum of H times reserve.
    """
    starts = month_start(years)
    times = np.unique(starts)
    of, derivative = times.searchsorted(starts), np.zeros(1)
    found = MonthlyLandmarks.blank(len(times), len(whole.model.states), len(valuer.curves))
    is_plain = _are_plain(valuer, state, times, of, years)
    (plain,), (others,) = is_plain.nonzero(), (~is_plain).nonzero()
    if len(plain):
        landmarks = Landmarks.of(whole, state, times[plain])
        derivative = value_plain_months(valuer, whole, landmarks, plain, of, held, found, outlook)
    months = Months(times, of, found, found.reserve.take(of, 0), found.tail.take(of, 0), {})
    if len(others):
        derivative = derivative + _one_by_one(valuer, whole, state, years, held, months, others, outlook)
    return months, derivative if valuer.jackknife else None


def _are_plain(valuer: Valuer, state: int, times: Floats, of: Ints, years: Floats) -> Flags:
    """Marks the months that `value_plain_months` can take."""
    if valuer.estimator is not saj.SAJ or valuer.options.epsilon or not valuer.contract.model.transient[state]:
        return np.zeros(len(times), bool)
    dates, is_plain = valuer.contract.schedule(times[-1] + 1).dates, times + state > 0
    is_plain[of[dates.searchsorted(years + SAME_TIME, "right") > dates.searchsorted(times[of], "right")]] = False
    return is_plain


def _one_by_one(
    valuer: Valuer,
    whole: Sample,
    state: int,
    years: Floats,
    held: Floats,
    months: Months,
    chosen: Ints,
    outlook: Outlook | None,
) -> Floats | float:
    """Fill in the chosen months, with any estimator. Returns their part of the derivative."""

    def fill(n: int, estimate: Estimate, landmark: LandmarkReserve, sample: Sample | None) -> Month:
        month = _month(valuer, estimate, landmark, years, (months.of == n).nonzero()[0])
        months.landmarks.put(n, landmark)
        months.reserve[month.members], months.tail[month.members] = month.reserve, month.tail
        if landmark.warning:
            months.warnings[n] = landmark.warning
        if outlook:
            outlook.add(month, estimate, sample)
        return month

    if not whole.model.transient[state]:
        for n in chosen.tolist():
            estimate, horizon = _sure(valuer, whole, state, float(months.start[n]))
            flows = expected_flows(estimate, valuer.contract, valuer.curves, np.array([horizon]))
            fill(n, estimate, LandmarkReserve(0, flows), None)
        return 0.0
    sweep = Sweep(whole, state, months.start[chosen])
    for n, sample in zip(chosen.tolist(), sweep, strict=True):
        estimate = valuer.estimator.fit(sample, valuer.options)
        month = fill(n, estimate, valuer.reserve(sample, estimate), sample)
        if valuer.jackknife:
            figures, weight = valuer.figures(sample, month.landmark), held[month.members]
            sweep.add(sample, _unpaid(figures, years[month.members], weight), weight.sum())
    return sweep.derivative


def expected_payments(
    valuer: Valuer, whole: Sample, state: int, since: Floats, until: Floats, closed: bool
) -> tuple[Floats, Floats]:
    """What the reserve of a policy at the duration `since` expects to be paid on (since, until], undiscounted.

    Returns each payment per unit of H, shape (periods, payments), and the horizon of each period's estimate. If the
    reserve is `closed` by a tail, the payments go on after the horizon as the tail has them.
    """
    contract, starts = valuer.contract, month_start(since)
    paid, horizons = np.zeros((len(since), len(contract.payments))), np.zeros(len(since))
    for estimate, horizon in _undiscounted(valuer, whole, state, np.unique(starts)):
        here = np.flatnonzero(starts == estimate.start)
        ends = np.maximum(np.concatenate([since[here], until[here]]), estimate.start)
        grid = np.unique(np.minimum(ends, horizon))
        flows = expected_flows(estimate, contract, [UNDISCOUNTED], grid)
        so_far = flows.accumulated[np.searchsorted(grid, np.minimum(ends, horizon)), 0]
        if closed and ends.max() > horizon:
            so_far += contract.single_life.flows(flows.occupation[-1], horizon, ends)
        paid[here], horizons[here] = so_far[len(here) :] - so_far[: len(here)], horizon
    return paid, horizons


def _undiscounted(valuer: Valuer, whole: Sample, state: int, times: Floats) -> Iterator[tuple[Estimate, float]]:
    if valuer.estimator.discounts:
        valuer = replace(valuer, estimator=saj.SAJ)
    if not whole.model.transient[state]:
        yield from (_sure(valuer, whole, state, time) for time in times.tolist())
        return
    for sample in walk(whole, state, times):
        estimate = valuer.estimator.fit(sample, valuer.options)
        yield estimate, horizon_of(estimate, sample.model, valuer.horizon)


def _sure(valuer: Valuer, whole: Sample, state: int, time: float) -> tuple[Estimate, float]:
    """Nobody leaves an absorbing state, so it needs no sample. Only endless payments stop where the data do."""
    last = valuer.contract.paid_until(state)
    horizon = max(time, valuer.horizon or (last if np.isfinite(last) else whole.last_observed))
    force = valuer.options.forces.get(state, ((0.0, 0.0),))[-1][1] if valuer.estimator.discounts else 0.0
    none, nowhere = np.empty(0), np.empty(0, np.int16)
    moves = Moves(Rows(none, nowhere, nowhere, nowhere), none, none, none, force=force)
    return Estimate(time, state, horizon, (moves,)), horizon


def _month(valuer: Valuer, estimate: Estimate, landmark: LandmarkReserve, years: Floats, members: Ints) -> Month:
    flows, reached = landmark.flows, years[members] + SAME_TIME
    dates = valuer.contract.lump_dates(estimate.start, reached.max())
    if not len(dates):
        each = np.zeros((len(members), 1))
        return Month(estimate.start, members, landmark, each + flows.reserve, each + flows.tail)
    in_reserve, in_tail = _lumps_so_far(valuer, estimate, flows, dates)
    passed = np.searchsorted(dates, reached, side="right")
    reserve, tail = _less(flows.reserve, in_reserve[passed]), _less(flows.tail, in_tail[passed])
    return Month(estimate.start, members, landmark, reserve, tail)


def _lumps_so_far(valuer: Valuer, estimate: Estimate, flows: CashFlows, dates: Floats) -> Floats:
    """The value of the lump sums of the first n dates, in the reserve and in the tail. Shape (2, dates + 1, curves)."""
    contract, values = valuer.contract, np.zeros((2, len(dates) + 1, len(valuer.curves)))
    ends = np.minimum(dates, flows.horizon)
    grid = np.unique(ends)
    paid = expected_flows(estimate, contract, valuer.curves, grid).accumulated
    values[0, 1:] = paid[np.searchsorted(grid, ends)][:, :, contract.is_lump].sum(axis=2)
    if contract.technical_basis and dates[-1] > flows.horizon:
        later = contract.single_life.value_of_lumps(flows.occupation[-1], flows.horizon, dates)
        discount = [curve.log_discount(np.array([flows.horizon - estimate.start]))[0] for curve in valuer.curves]
        values[1, 1:] = np.outer(np.cumsum(later), np.exp(discount))
    return values


def _less(value: Floats, paid: Floats) -> Floats:
    """With no rounding dust where nothing else was to come."""
    return np.where(np.abs(value - paid) <= 1e-13 * np.abs(paid), 0.0, value - paid)


def _unpaid(figures: Figures, years: Floats, held: Floats) -> Figures:
    """The same figure with each lump sum cut to the share of H that has not yet reached its date."""
    due = figures.payment_grid
    passed = due.knots.searchsorted(years.max() + SAME_TIME, "right")
    if passed < 2 or not held.any():
        return figures
    share = np.ones((len(due.knots), 1))
    share[:passed, 0] = (due.knots[:passed, None] > years + SAME_TIME) @ held / held.sum()
    cut = due._replace(arrears=share * due.arrears, advance=share * due.advance)
    return replace(figures, payment_grid=cut)
