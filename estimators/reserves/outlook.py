"""What the reserves of policies valued at landmarks expect, period by period."""

import math
from dataclasses import replace

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints, compiled_bare
from scaledflow.estimators.contracts.payment_grid import as_fraction
from scaledflow.estimators.contracts.payments import SAME_TIME
from scaledflow.estimators.methods import saj
from scaledflow.estimators.methods.estimate import Estimate
from scaledflow.estimators.reserves.cash_flows import UNDISCOUNTED, expected_flows, occupation_of
from scaledflow.estimators.reserves.in_force import Month
from scaledflow.estimators.reserves.valuer import Valuer
from scaledflow.estimators.samples.sample import Sample


class Outlook:
    """Sums over the policies of one state, at the exact durations `years` with `policies` and `held` H at each.

    A policy's periods count from its completed months, where it is valued, so their present values add up to its
    reserve. Nothing is paid, and nobody is counted, after its horizon. The tail stands as one sum there.
    """

    def __init__(self, valuer: Valuer, step: float, years: Floats, policies: Ints, held: Floats) -> None:
        contract, model = valuer.contract, valuer.contract.model
        self._valuer, self._step = valuer, as_fraction(step).as_integer_ratio()
        self._reached, self._policies, self._held = years + SAME_TIME, policies, held
        self._is_lump = np.array([payment.kind == "lump" for payment in contract.payments], bool)
        ends = [np.inf if stays else contract.paid_until(j) - SAME_TIME for j, stays in enumerate(model.transient)]
        self._counted_until = np.array(ends)
        self.flows: Floats = np.zeros((0, 2, len(contract.payments) + 1))
        """(periods, amount and present value, payments and then the tail)"""
        self.run_off: Floats = np.zeros((0, 2, len(model.states)))
        """(periods + 1, policies and H, states): at the start, and after each period"""

    def add(self, month: Month, estimate: Estimate, sample: Sample | None) -> None:
        """`sample` is None in an absorbing state."""
        valuer, start, horizon = self._valuer, month.start, month.landmark.flows.horizon
        contract, (years, parts) = valuer.contract, self._step
        periods = max(math.ceil((horizon - start) / (years / parts) - 1e-9), 1)
        ends = (round(12 * start) * parts + 12.0 * years * np.arange(periods + 1)) / (12 * parts)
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
        self.flows = _at_least(self.flows, periods)
        _add_payments(self.flows, ends, grid, found.accumulated, self._is_lump, reached, held)
        if abs(tail := held @ month.tail[:, 0]) > 0:  # it is NaN without a technical basis
            discount = math.exp(curves[1].log_discount(np.array([horizon - start]))[0])
            self.flows[periods - 1, :, -1] += tail / discount, tail

        counted = found.occupation
        if sample:
            classic = saj.estimate(sample, sample.table.classic().floored(valuer.options.epsilon))
            counted = occupation_of(classic, len(contract.model.states), grid)
        times = ends[ends <= horizon + SAME_TIME]
        self.run_off = _at_least(self.run_off, len(times))
        policies, weight = self._policies[month.members].sum() * counted, held.sum() * found.occupation
        _add_counts(self.run_off, times, grid, policies, weight, self._counted_until)


def _without_interest(estimate: Estimate) -> Estimate:
    return replace(estimate, layers=tuple(replace(moves, force=0.0) for moves in estimate.layers))


def _at_least(total: Floats, length: int) -> Floats:
    return total if len(total) >= length else np.concatenate([total, np.zeros((length - len(total), *total.shape[1:]))])


@compiled_bare
def _add_payments(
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
def _add_counts(run_off: Floats, times: Floats, grid: Floats, policies: Floats, weight: Floats, until: Floats) -> None:
    """Add the `policies` and their H, both (grid, states), at each of the times. State j counts before until[j]."""
    g = 0
    for n in range(len(times)):
        while g + 1 < len(grid) and grid[g] < times[n]:
            g += 1
        for j in range(len(until)):
            if times[n] < until[j]:
                run_off[n, 0, j] += policies[g, j]
                run_off[n, 1, j] += weight[g, j]
