"""A contract and its discounting, laid out on knots between which nothing changes."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats
from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.contracts.discount import Curve


class PaymentGrid(NamedTuple):
    """Shapes name their axes. What holds "on" a knot holds on the stretch that ends there."""

    knots: Floats  # from the estimate's start to its horizon
    reported: Flags  # (knots,): the knots on the grid
    discount: Floats  # (knots, curves)
    force: Floats  # (knots, curves), on
    rate: Floats  # (knots, payments), on
    arrears: Floats  # (knots, payments)
    advance: Floats  # (knots, payments)
    paid_in: Floats  # (payments, states): 1 or 0
    paid_on: Flags  # (payments, states + 1, states + 1), with a spare place for NONE
    window: Floats  # (payments, 2): a sum on a jump applies on [first, second)
    fixed: Floats  # (payments,): that sum,
    pays_reserve: Floats  # (payments,): plus this many technical reserves

    @classmethod
    def of(cls, contract: Contract, curves: Sequence[Curve], start: float, grid: Floats) -> "PaymentGrid":
        """From `start` to the grid's last time. Maturities count from `start`."""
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
        """With a further constant force of interest on every curve."""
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
    """The multiples of `step` from 0, and the horizon itself."""
    exact = as_fraction(step)
    times = np.arange(math.floor(horizon / step) + 2, dtype=float) * exact.numerator / exact.denominator
    return np.append(times[times < horizon], horizon)
