"""What the reserves of policies valued at landmarks expect, period by period."""

import math
from dataclasses import replace

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints
from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.contracts.payment_grid import as_fraction
from scaledflow.estimators.contracts.payments import SAME_TIME
from scaledflow.estimators.methods import saj
from scaledflow.estimators.methods.estimate import Estimate
from scaledflow.estimators.reserves.cash_flows import UNDISCOUNTED, expected_flows
from scaledflow.estimators.reserves.in_force import Month
from scaledflow.estimators.reserves.valuer import Valuer
from scaledflow.estimators.samples.sample import Sample


class Outlook:
    """Sums over the policies of one state, at the exact durations `years` with `policies` and `held` H at each.

    A policy's periods count from its completed months, where it is valued, so their present values add up to its
    reserve. Nothing is paid, and nobody is counted, after its horizon. The tail stands as one sum there.
    """

    def __init__(self, valuer: Valuer, step: float, years: Floats, policies: Ints, held: Floats) -> None:
        self._valuer, self._step = valuer, as_fraction(step)
        self._years, self._policies, self._held = years, policies, held
        self._bare = Contract(valuer.contract.model, [])
        self.flows: Floats = np.zeros((0, 2, len(valuer.contract.payments) + 1))
        """(periods, amount and present value, payments and then the tail)"""
        self.run_off: Floats = np.zeros((0, 2, len(self._bare.model.states)))
        """(periods + 1, policies and H, states): at the start, and after each period"""

    def add(self, month: Month, estimate: Estimate, sample: Sample | None) -> None:
        """`sample` is None in an absorbing state."""
        start, horizon, step, contract = month.start, month.landmark.flows.horizon, self._step, self._valuer.contract
        periods = max(math.ceil((horizon - start) / step - 1e-9), 1)
        ends = (round(12 * start) * step.denominator + 12.0 * step.numerator * np.arange(periods + 1)) / (
            12 * step.denominator
        )
        reached, held = self._years[month.members] + SAME_TIME, self._held[month.members]
        dates = contract.lump_dates(start, min(reached.max(), horizon))
        grid = np.unique(np.concatenate([np.minimum(ends, horizon), dates]))

        curves, money = [UNDISCOUNTED, self._valuer.curves[0]], estimate
        if self._valuer.estimator.discounts:  # its mass carries the interest
            money = saj.fit(sample, self._valuer.options) if sample else _without_interest(estimate)
        found = expected_flows(money, contract, curves, grid)
        paid = np.diff(found.accumulated, axis=0, prepend=0.0)
        if money is not estimate:
            paid[:, 1] = np.diff(
                expected_flows(estimate, contract, curves[1:], grid).accumulated[:, 0], axis=0, prepend=0.0
            )
        weight = np.full((len(grid), 1, len(contract.payments)), held.sum())
        lumps = [payment.kind == "lump" for payment in contract.payments]
        for date in dates:
            weight[np.searchsorted(grid, date), 0, lumps] = held[reached < date].sum()
        flows = np.zeros((periods, *self.flows.shape[1:]))
        np.add.at(flows[..., :-1], np.searchsorted(ends[1:-1], grid), paid * weight)
        tail = held @ np.nan_to_num(month.tail[:, 0])
        flows[-1, :, -1] = tail / math.exp(curves[1].log_discount(np.array([horizon - start]))[0]), tail
        self.flows = _added(self.flows, flows)

        times = ends[ends <= horizon + SAME_TIME]
        scaled = found.occupation[np.searchsorted(grid, np.minimum(times, horizon))]
        counted = scaled
        if sample:
            classic = saj.estimate(sample, sample.table.classic().floored(self._valuer.options.epsilon))
            counted = expected_flows(classic, self._bare, [UNDISCOUNTED], np.minimum(times, horizon)).occupation
        run_off = np.stack([self._policies[month.members].sum() * counted, held.sum() * scaled], axis=1)
        for state in np.flatnonzero(~contract.model.transient).tolist():
            run_off[times >= contract.paid_until(state) - SAME_TIME, :, state] = 0.0
        self.run_off = _added(self.run_off, run_off)


def _without_interest(estimate: Estimate) -> Estimate:
    return replace(estimate, layers=tuple(replace(moves, force=0.0) for moves in estimate.layers))


def _added(total: Floats, part: Floats) -> Floats:
    """The shorter counts as 0 after its end."""
    longer, shorter = (total, part) if len(total) >= len(part) else (part, total)
    longer[: len(shorter)] += shorter
    return longer
