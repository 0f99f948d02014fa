"""Policies in force, each valued at its completed months, less the lump sums that have fallen due since."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints
from scaledflow.estimators.contracts.payments import SAME_TIME
from scaledflow.estimators.methods import saj
from scaledflow.estimators.methods.estimate import Estimate, Moves
from scaledflow.estimators.reserves.cash_flows import UNDISCOUNTED, CashFlows, expected_flows, horizon_of
from scaledflow.estimators.reserves.jackknife import Figures
from scaledflow.estimators.reserves.landmarks import Sweep
from scaledflow.estimators.reserves.valuer import LandmarkReserve, Valuer, walk
from scaledflow.estimators.samples.rows import Rows
from scaledflow.estimators.samples.sample import Sample


class Month(NamedTuple):
    """The policies of one state with the same completed months. Values are per unit of H, at the month's start."""

    start: float  # years
    members: Ints  # (members,): their places among the durations that were given
    landmark: LandmarkReserve
    reserve: Floats  # (members, curves)
    tail: Floats  # (members, curves); NaN without a technical basis


Observer = Callable[[Month, Estimate, Sample | None], None]
"""Is shown each month with the estimate and the sample that valued it."""


def month_start(years: Floats) -> Floats:
    """The completed months of some durations, in years."""
    return np.asarray(np.floor(12 * years + 1e-9) / 12)


def value_in_force(
    valuer: Valuer, whole: Sample, state: int, years: Floats, held: Floats, observe: Observer = lambda *_: None
) -> tuple[list[Month], Floats | None]:
    """The policies in a state at exact durations `years`, with `held` units of H at each. Both have shape (durations,).

    A policy at t, in the month from m, has V(m) less the value that V(m) gives to the lump sums on (m, t]. With the
    jackknife, the second result is each observed policy's derivative of the sum of H times reserve.
    """
    starts = month_start(years)
    times, months = np.unique(starts), []
    if not whole.model.transient[state]:
        for time in times.tolist():
            estimate, horizon = _sure(valuer, whole, state, time)
            flows = expected_flows(estimate, valuer.contract, valuer.curves, np.array([horizon]))
            months.append(_month(valuer, estimate, LandmarkReserve(0, flows), years, starts))
            observe(months[-1], estimate, None)
        return months, np.zeros(1) if valuer.jackknife else None
    sweep = Sweep(whole, state, times)
    for sample in sweep:
        estimate = valuer.estimator.fit(sample, valuer.options)
        months.append(month := _month(valuer, estimate, valuer.reserve(sample, estimate), years, starts))
        observe(month, estimate, sample)
        if valuer.jackknife:
            figures, weight = valuer.figures(sample, month.landmark), held[month.members]
            sweep.add(sample, _unpaid(figures, years[month.members], weight), weight.sum())
    return months, np.asarray(sweep.derivative) if valuer.jackknife else None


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


def _month(valuer: Valuer, estimate: Estimate, landmark: LandmarkReserve, years: Floats, starts: Floats) -> Month:
    (members,), flows = (starts == estimate.start).nonzero(), landmark.flows
    reached = years[members] + SAME_TIME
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
    grid, lumps = np.unique(ends), [payment.kind == "lump" for payment in contract.payments]
    paid = expected_flows(estimate, contract, valuer.curves, grid).accumulated
    values[0, 1:] = paid[np.searchsorted(grid, ends)][:, :, lumps].sum(axis=2)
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
