"""What the reserves of policies valued at landmarks expect, period by period."""

import math
from dataclasses import replace

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints, compiled, compiled_bare
from scaledflow.estimators.contracts.payment_grid import as_fraction
from scaledflow.estimators.contracts.payments import SAME_TIME
from scaledflow.estimators.in_force.months import Month
from scaledflow.estimators.methods import saj
from scaledflow.estimators.methods.estimate import Estimate
from scaledflow.estimators.reserves.cash_flows import UNDISCOUNTED, expected_flows, occupation_of
from scaledflow.estimators.reserves.valuer import Valuer
from scaledflow.estimators.samples.sample import Sample


class Outlook:
    """Sums over the policies of one state, at the exact durations `years` with `policies` and `held` H at each.

    A policy's periods count from its completed months, where it is valued, so their present values add up to its
    reserve. Nothing is paid, and nobody is counted, after its horizon. The tail stands as one sum there.
    """

    def __init__(self, valuer: Valuer, step: float, years: Floats, policies: Ints, held: Floats) -> None:
        contract, model = valuer.contract, valuer.contract.model
        self._valuer, self.step = valuer, as_fraction(step).as_integer_ratio()
        self._reached, self.policies, self._held = years + SAME_TIME, policies, held
        self.flows: Floats = np.zeros((0, 2, len(contract.payments) + 1))
        """(periods, amount and present value, payments and then the tail)"""
        self.run_off: Floats = np.zeros((0, 2, len(model.states)))
        """(periods + 1, policies and H, states): at the start, and after each period"""

    def add(self, month: Month, estimate: Estimate, sample: Sample | None) -> None:
        """`sample` is None in an absorbing state."""
        valuer, start, horizon = self._valuer, month.start, month.landmark.flows.horizon
        contract, ends = valuer.contract, period_ends(start, horizon, *self.step)
        periods = len(ends) - 1
        reached, held = self._reached[month.members], self._held[month.members]
        grid, dates = np.minimum(ends, horizon), contract.lump_dates(start, min(reached.max(), horizon))
        if len(dates) or grid[-2] == grid[-1]:
            grid = np.union1d(grid, dates)

        curves, money = [UNDISCOUNTED, valuer.curves[0]], estimate
        if valuer.estimator.discounts:  # its mass carries the interest
            money = saj.fit(sample, valuer.options) if sample else _without_interest(estimate)
        found = expected_flows(money, contract, curves, grid)
        if money is not estimate:
            found.accumulated[:, 1] = expected_flows(estimate, contract, curves[1:], grid).accumulated[:, 0]
        self._make_room(periods)
        add_payments(self.flows, ends, grid, found.accumulated, contract.is_lump, reached, held)
        if abs(tail := held @ month.tail[:, 0]) > 0:  # it is NaN without a technical basis
            discount = math.exp(curves[1].log_discount(np.array([horizon - start]))[0])
            self.flows[periods - 1, :, -1] += tail / discount, tail

        counted = found.occupation
        if sample:
            classic = saj.estimate(sample, sample.table.classic().floored(valuer.options.epsilon))
            counted = occupation_of(classic, len(contract.model.states), grid)
        policies, until = float(self.policies[month.members].sum()), contract.in_force_until
        add_counts(self.run_off, ends, horizon, grid, counted, policies, found.occupation, held.sum(), until)

    def start_from(self, flows: Floats, run_off: Floats) -> None:
        """Take over the sums of some months, before any other is added."""
        assert not len(self.flows)
        self.flows, self.run_off = flows, run_off

    def _make_room(self, periods: int) -> None:
        self.flows, self.run_off = _at_least(self.flows, periods), _at_least(self.run_off, periods + 1)


def _without_interest(estimate: Estimate) -> Estimate:
    return replace(estimate, layers=tuple(replace(moves, force=0.0) for moves in estimate.layers))


def _at_least(total: Floats, length: int) -> Floats:
    return total if len(total) >= length else np.concatenate([total, np.zeros((length - len(total), *total.shape[1:]))])


@compiled
def period_ends(start: float, horizon: float, years: int, parts: int) -> Floats:
    """A month's start, and the end of each period of years / parts up to the one with the horizon."""
    ends = np.empty(max(math.ceil((horizon - start) / (years / parts) - 1e-9), 1) + 1)
    for n in range(len(ends)):
        ends[n] = (round(12 * start) * parts + 12.0 * years * n) / (12 * parts)
    return ends


@compiled_bare
def add_payments(
    flows: Floats, ends: Floats, grid: Floats, accumulated: Floats, is_lump: Flags, reached: Floats, held: Floats
) -> None:
    """Add what the policies are paid up to each grid time to its period. A lump sum goes to those yet to reach it."""
    period, whole, furthest = 0, 0.0, 0.0
    for n in range(len(held)):
        whole, furthest = whole + held[n], max(furthest, reached[n])
    for g in range(len(grid)):
        while period + 2 < len(ends) and ends[period + 1] < grid[g]:
            period += 1
        waiting = whole
        if grid[g] <= furthest:
            waiting = 0.0
            for n in range(len(held)):
                waiting += held[n] * (reached[n] < grid[g])
        for c in range(2):
            for i in range(len(is_lump)):
                paid = accumulated[g, c, i] - (accumulated[g - 1, c, i] if g else 0.0)
                flows[period, c, i] += paid * (waiting if is_lump[i] else whole)


@compiled_bare
def add_counts(
    run_off: Floats,
    ends: Floats,
    horizon: float,
    grid: Floats,
    counted: Floats,
    policies: float,
    scaled: Floats,
    held: float,
    until: Floats,
) -> None:
    """At each end up to the horizon, add the `policies` times `counted` and their H times `scaled`.

    Both of those have shape (grid, states). State j counts before until[j].
    """
    g = 0
    for n in range(len(ends)):
        while g + 1 < len(grid) and grid[g] < ends[n]:
            g += 1
        for j in range(len(until)):
            if ends[n] <= horizon + SAME_TIME and ends[n] < until[j] - SAME_TIME:
                run_off[n, 0, j] += policies * counted[g, j]
                run_off[n, 1, j] += held * scaled[g, j]
