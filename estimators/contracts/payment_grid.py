"""A contract and its discounting as arrays, laid out on knots between which nothing changes.

A knot is a time at which a payment starts, stops or falls due, a curve bends, or a figure is reported. The stretch
of knot k is (knots[k - 1], knots[k]]. Rates and forces are constant on it, so integrals have a closed form: a unit
of mass that stays in a paying state throughout a stretch of d years is worth

    discount[k - 1] * rate[k] * (1 - exp(-force[k] d)) / force[k] + discount[k] * (arrears[k] + advance[k])
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats
from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.contracts.discount import Curve


class PaymentGrid(NamedTuple):
    """Shapes name their axes. Amounts are money for each unit of H, and times are years since issue."""

    knots: Floats  # (knots,): from the estimate's start to its horizon
    reported: Flags  # (knots,): marks the times of the output grid
    discount: Floats  # (knots, curves): the value at the start of 1 paid at the knot
    force: Floats  # (knots, curves): of interest, a year, on the knot's stretch
    rate: Floats  # (knots, payments): paid continuously, a year, on the knot's stretch
    arrears: Floats  # (knots, payments): a lump sum to those in a state just before the knot
    advance: Floats  # (knots, payments): one to those in it just after
    paid_in: Floats  # (payments, states): 1 in the states that get those three, else 0
    paid_on: Flags  # (payments, from, to): marks the jumps that get a sum. States have a spare place for NONE
    window: Floats  # (payments, 2): a sum on a jump applies from the first time to just before the second
    fixed: Floats  # (payments,): that sum is this amount,
    pays_reserve: Floats  # (payments,): plus this many technical reserves

    @classmethod
    def of(cls, contract: Contract, curves: Sequence[Curve], start: float, grid: Floats) -> "PaymentGrid":
        """From `start` to the last of the rising times in `grid`, none before it. Maturities count from `start`."""
        payments, horizon, states = contract.payments, grid[-1], len(contract.model.states)
        bends = (start + curve.maturities[:-1] for curve in curves)
        knots = np.unique(np.concatenate([[start], grid, *bends, *(payment.knots(horizon) for payment in payments)]))
        knots = knots[(start <= knots) & (knots <= horizon)]
        reported = np.zeros(len(knots), bool)
        reported[np.searchsorted(knots, grid)] = True

        logs = np.stack([curve.log_discount(knots - start) for curve in curves], axis=1)
        force = np.zeros_like(logs)
        force[1:] = (logs[:-1] - logs[1:]) / (knots[1:] - knots[:-1])[:, None]

        rate, arrears, advance = np.zeros((3, len(knots), len(payments)))
        paid_in, paid_on = np.zeros((len(payments), states)), np.zeros((len(payments), states + 1, states + 1), bool)
        for i, (payment, amount) in enumerate(zip(payments, contract.amounts, strict=True)):
            paid_in[i, list(payment.states)] = 1.0
            for j, k in payment.jumps:
                paid_on[i, j, k] = True
            if payment.kind == "rate":
                rate[1:, i] = amount * payment.runs(knots[:-1])
            elif payment.kind == "lump":
                (advance if payment.in_advance else arrears)[:, i] = amount * payment.falls_due(knots)
        window = np.array([(payment.start, payment.end) for payment in payments], float).reshape(-1, 2)
        terms = rate, arrears, advance, paid_in, paid_on, window, contract.amounts, contract.pays_reserve
        return cls(knots, reported, np.exp(logs), force, *terms)

    def faded(self, force: float) -> "PaymentGrid":
        """With a further constant force of interest on every curve: discount times exp(-force * (t - start))."""
        if not force:
            return self
        fading = np.exp(-force * (self.knots - self.knots[0]))
        return self._replace(discount=self.discount * fading[:, None], force=self.force + force)


def as_fraction(years: float) -> Fraction:
    """The simple fraction that a decimal stands for: 0.08333333 is a month, and ties with monthly events."""
    simple, written = Fraction(years).limit_denominator(400), Fraction(str(years))
    last_digit = 10.0 ** -len(np.format_float_positional(years).partition(".")[2])
    return simple if abs(simple - written) < min(5e-7 * max(years, 0.1), last_digit + 1e-13) else written


def time_grid(horizon: float, step: float) -> Floats:
    """The output grid: the multiples of `step` from 0 that are before the horizon, and the horizon. All in years."""
    exact = as_fraction(step)
    times = np.arange(math.floor(horizon / step) + 2, dtype=float) * exact.numerator / exact.denominator
    return np.append(times[times < horizon], horizon)
