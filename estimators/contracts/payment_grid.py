"""A contract and its discounting as arrays, laid out on knots between which nothing changes.

A knot is a time at which a payment starts, stops or falls due, a curve bends, or a figure is reported. The stretch
of knot k is (knots[k - 1], knots[k]]. Rates and forces are constant on it, so integrals have a closed form: a unit
of mass that stays in a paying state throughout a stretch of d years is worth

    discount[k - 1] * rate[k] * (1 - exp(-force[k] d)) / force[k] + discount[k] * (arrears[k] + advance[k])
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints, compiled, compiled_bare
from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.contracts.discount import Curve, CurvePoints
from scaledflow.estimators.contracts.schedule import Schedule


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
        due = contract.schedule(grid[-1])
        return on_knots(due, CurvePoints.of(curves), float(start), np.ascontiguousarray(grid, float))

    def faded(self, force: float) -> "PaymentGrid":
        """With a further constant force of interest on every curve: discount times exp(-force * (t - start))."""
        if not force:
            return self
        fading = np.exp(-force * (self.knots - self.knots[0]))
        return self._replace(discount=self.discount * fading[:, None], force=self.force + force)


@compiled
def on_knots(due: Schedule, curves: CurvePoints, start: float, grid: Floats) -> PaymentGrid:
    """`PaymentGrid.of`, for a compiled loop. The schedule must reach the end of the grid."""
    maturities, rates, firsts = curves
    knots, reported = _knots(start, grid, due.knots, maturities, firsts)
    interest, amounts = np.zeros((2, len(knots), len(firsts) - 1)), np.zeros((3, len(knots), len(due.rate)))
    _discount(knots, maturities, rates, firsts, interest[0], interest[1])
    _amounts(knots, due.knots, due.arrears, due.advance, due.rate, due.window, amounts)
    terms = due.paid_in, due.paid_on, due.window, due.fixed, due.pays_reserve
    return PaymentGrid(knots, reported, interest[0], interest[1], amounts[0], amounts[1], amounts[2], *terms)


@compiled
def _knots(start: float, grid: Floats, changes: Floats, maturities: Floats, firsts: Ints) -> tuple[Floats, Flags]:
    """Merge the grid, the payments' changes and the curves' bends. Curve c has the points from firsts[c] on."""
    knots = np.empty(1 + len(grid) + len(changes) + len(maturities))
    reported, bend = np.zeros(len(knots), np.bool_), firsts.copy()
    now, count, g, n = start, 0, 0, 0
    while count < len(knots):
        knots[count] = now
        while g < len(grid) and grid[g] <= now:
            reported[count], g = True, g + 1
        count += 1
        if g == len(grid):
            break
        while n < len(changes) and changes[n] <= now:
            n += 1
        later = min(grid[g], changes[n]) if n < len(changes) else grid[g]
        for c in range(len(firsts) - 1):
            last = firsts[c + 1] - 1  # where a curve goes straight on
            while bend[c] < last and start + maturities[bend[c]] <= now:
                bend[c] += 1
            if bend[c] < last:
                later = min(later, start + maturities[bend[c]])
        now = later
    return knots[:count], reported[:count]


@compiled_bare
def _discount(knots: Floats, maturities: Floats, rates: Floats, firsts: Ints, discount: Floats, force: Floats) -> None:
    """Fill in the discount of `Curve.log_discount` from the first knot, and its force on each stretch."""
    for c in range(len(firsts) - 1):
        point, since, until, log, log_until, slope = firsts[c], 0.0, 0.0, 0.0, 0.0, 0.0
        discount[0, c] = 1.0
        for k in range(1, len(knots)):
            while point < firsts[c + 1] and knots[0] + until < knots[k]:
                since, log = until, log_until
                until, log_until = maturities[point], -maturities[point] * math.log1p(rates[point])
                point, slope = point + 1, (log_until - log) / (until - since)
            discount[k, c], force[k, c] = math.exp(log + slope * (knots[k] - knots[0] - since)), -slope


@compiled_bare
def _amounts(
    knots: Floats, changes: Floats, arrears: Floats, advance: Floats, rate: Floats, window: Floats, out: Floats
) -> None:
    """Fill in the rate, the arrears and the advance at the knots, from a `Schedule` whose knots are `changes`."""
    n = 0
    for k in range(len(knots)):
        while n < len(changes) and changes[n] < knots[k]:
            n += 1
        for i in range(len(rate)):
            if k > 0 and window[i, 0] <= knots[k - 1] < window[i, 1]:
                out[0, k, i] = rate[i]
            if n < len(changes) and changes[n] == knots[k]:
                out[1, k, i], out[2, k, i] = arrears[n, i], advance[n, i]


@lru_cache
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
