"""Technical reserves: Thiele's equation for a single life, solved backwards between knots."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints, compiled, compiled_bare
from scaledflow.estimators.contracts.mortality import Mortality
from scaledflow.estimators.contracts.payments import Payment
from scaledflow.estimators.samples.rows import Rows

NODES, WEIGHTS = np.polynomial.legendre.leggauss(4)


@dataclass(frozen=True)
class TechnicalBasis:
    """One life from `age` at issue to `end_age`, in years. A jump to `death_state` is its death."""

    interest: float  # annual effective
    age: float
    end_age: float
    mortality: Mortality
    death_state: int | None = None


@dataclass(frozen=True)
class TechnicalReserve:
    """A reserve as a function of time: a cubic between knots, good to about 1e-10, and 0 after the last."""

    knots: Floats  # (knots,)
    cubics: Floats  # (knots, 4), in the years since the knot
    in_advance: Floats  # (knots,)

    def after(self, times: Floats) -> Floats:
        """The value of all that falls due after each time, in years since issue. Both have shape (times,)."""
        return _evaluate(self.knots, self.cubics, np.zeros(len(self.knots)), times)

    def at_jump(self, times: Floats) -> Floats:
        """The same, with what falls due in advance at that very time."""
        return _evaluate(self.knots, self.cubics, self.in_advance, times)

    def fill(self, paid: Floats, rows: Rows, jumps: Flags) -> None:
        """Set `paid` (rows,) to `at_jump` in the rows that make one of the `jumps` (from, to)."""
        _fill(self.knots, self.cubics, self.in_advance, rows.time, rows.origin, rows.target, jumps, paid)


class Benefits(NamedTuple):
    """What a life is paid, in several columns that are valued side by side."""

    rate: Floats  # (knots, columns): a year, from each knot to the next
    on_death: Floats  # (knots, 4, columns): a cubic in the years since the knot
    lumps: Floats  # (knots, columns): at each knot


class UnitReserves:
    """The reserve in the initial state of each payment at an amount of 1. Any contract's is a sum of these."""

    def __init__(self, basis: TechnicalBasis, payments: Sequence[Payment]) -> None:
        self.knots = knots = _knots(basis, payments)
        rate, advance, arrears = np.zeros((3, len(knots), len(payments)))
        on_death = np.zeros((len(knots), 4, len(payments)))
        at_stake = np.ones((len(knots) - 1, 1))  # a death benefit that is the reserve itself cancels mortality
        for i, payment in enumerate(payments):
            if (0, basis.death_state) in payment.jumps:
                if payment.amount == "technical_reserve":
                    at_stake[:, 0] -= payment.runs(knots[:-1])
                else:
                    on_death[:, 0, i] = payment.runs(knots)
            elif 0 in payment.states and payment.kind == "rate":
                rate[:, i] = payment.runs(knots)
            elif 0 in payment.states:
                (advance if payment.in_advance else arrears)[:, i] = payment.falls_due(knots)
        self.cubics = solve_thiele(basis, knots, Benefits(rate, on_death, advance + arrears), at_stake)
        self.in_advance = advance
        self.before_issue: Floats = self.cubics[0, 0] + advance[0] + arrears[0]

    def of(self, amounts: Floats) -> TechnicalReserve:
        """The reserve of the payments at these amounts, shape (payments,)."""
        return TechnicalReserve(self.knots, self.cubics @ amounts, self.in_advance @ amounts)


def solve_thiele(basis: TechnicalBasis, knots: Floats, benefits: Benefits, at_stake: Floats) -> Floats:
    """V' = (delta + at_stake mu) V - rate - mu on_death, backwards from 0 at the last knot, with the lumps as steps.

    `at_stake` (knots - 1, 1) is the share of V that death releases. Returns V just after each knot as a cubic in the
    years since, shape (knots, 4, columns).
    """
    length, age, interest = np.diff(knots)[:, None], basis.age + knots[:-1, None], math.log1p(basis.interest)
    rate, on_death, lumps = benefits.rate[:-1], benefits.on_death[:-1], benefits.lumps
    certain = np.isinf(basis.mortality.force(age, length / 2))  # qx = 1: death at once

    def force(years: Floats) -> Floats:
        return np.where(certain, 0.0, basis.mortality.force(age, years))

    def survival(years: Floats) -> Floats:
        return np.exp(-interest * years - at_stake * np.where(certain, 0.0, basis.mortality.hazard(age, years)))

    def death_benefit(years: Floats) -> Floats:
        return np.asarray(on_death[:, 0] + years * (on_death[:, 1] + years * (on_death[:, 2] + years * on_death[:, 3])))

    def slope(value: Floats, years: Floats) -> Floats:
        return (interest + at_stake * force(years)) * value - rate - force(years) * death_benefit(years)

    inside = length * (1 + NODES) / 2
    weights = survival(inside) * length * WEIGHTS / 2
    deaths = weights * force(inside)
    paid = rate * weights.sum(1, keepdims=True)
    paid += sum(deaths[:, [n]] * death_benefit(inside[:, [n]]) for n in range(len(NODES)))
    dies = certain & (at_stake != 0)
    opening = _backwards(np.where(dies, on_death[:, 0], paid), np.where(dies, 0.0, survival(length)), lumps)
    first, last = opening[:-1], (opening + lumps)[1:]
    cubics = _hermite(first, slope(first, 0 * length), last, slope(last, length), length)
    cubics[:-1][dies[:, 0]] = on_death[dies[:, 0]]
    return cubics


def _knots(basis: TechnicalBasis, payments: Sequence[Payment]) -> Floats:
    """Every date, edge and birthday, and enough points between them that a cubic fits."""
    ages = np.append(np.arange(math.ceil(basis.age), basis.end_age), basis.end_age) - basis.age
    dates = np.unique(np.concatenate([[0.0], *(payment.knots(ages[-1] + 1e-9) for payment in payments)]))
    # 40.3 - 30.3 is a little under 10, and a payment at 10 must not fall after the end for that.
    near = dates[np.searchsorted(dates, ages + 1e-9) - 1]
    coarse = np.union1d(dates, np.where(ages - near < 1e-9, near, ages))
    length = np.diff(coarse)
    force = np.nan_to_num(basis.mortality.force(basis.age + coarse[:-1], length), posinf=0.0)
    density = np.clip(100 * (force + abs(math.log1p(basis.interest))), 32, 10_000)
    parts = np.ceil(length * density).astype(int)
    within = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
    return np.append(np.repeat(coarse[:-1], parts) + within * np.repeat(length / parts, parts), coarse[-1])


def _hermite(first: Floats, first_slope: Floats, last: Floats, last_slope: Floats, length: Floats) -> Floats:
    """The cubics with given values and slopes at both ends, shape (knots, 4, payments). The last is 0."""
    mean_slope = (last - first) / length
    square = (3 * mean_slope - 2 * first_slope - last_slope) / length
    cube = (first_slope + last_slope - 2 * mean_slope) / length**2
    return np.pad(np.stack([first, first_slope, square, cube], axis=1), ((0, 1), (0, 0), (0, 0)))


@compiled
def _backwards(paid: Floats, survival: Floats, lumps: Floats) -> Floats:
    value = np.zeros(lumps.shape)
    for k in range(len(paid) - 1, -1, -1):
        for i in range(lumps.shape[1]):
            value[k, i] = paid[k, i] + survival[k, 0] * (value[k + 1, i] + lumps[k + 1, i])
    return value


@compiled
def _evaluate(knots: Floats, cubics: Floats, on_knot: Floats, times: Floats) -> Floats:
    values = np.empty(len(times))
    k = 0
    for i, t in enumerate(times):
        values[i], k = _at(knots, cubics, on_knot, t, k)
    return values


@compiled_bare
def _fill(
    knots: Floats, cubics: Floats, on_knot: Floats, time: Floats, origin: Ints, target: Ints, jumps: Flags, paid: Floats
) -> None:
    k = 0
    for r in range(len(time)):
        if jumps[origin[r], target[r]]:
            paid[r], k = _at(knots, cubics, on_knot, time[r], k)


@compiled_bare
def _at(knots: Floats, cubics: Floats, on_knot: Floats, t: float, k: int) -> tuple[float, int]:
    """The value at a time, and the knot before it. `k` is a guess of that knot, so sorted times seldom search."""
    if not (knots[k] <= t and (k + 1 == len(knots) or t < knots[k + 1])):
        k, end = 0, len(knots)
        while end - k > 1:
            middle = (k + end) // 2
            k, end = (middle, end) if knots[middle] <= t else (k, middle)
    x = t - knots[k]
    return cubics[k, 0] + x * (cubics[k, 1] + x * (cubics[k, 2] + x * cubics[k, 3])) + on_knot[k] * (x == 0), k
