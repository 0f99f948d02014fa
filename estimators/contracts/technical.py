"""Technical reserves: Thiele's equation for a single life, solved backwards between knots."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scaledflow.estimators.arrays import Floats, compiled
from scaledflow.estimators.contracts.mortality import Mortality
from scaledflow.estimators.contracts.payments import Payment

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


@dataclass(frozen=True)
class TechnicalBasis:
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
        """The value of all that falls due after each time."""
        return _evaluate(self.knots, self.cubics, np.zeros(len(self.knots)), times)

    def at_jump(self, times: Floats) -> Floats:
        """The same, with what falls due in advance at that very time."""
        return _evaluate(self.knots, self.cubics, self.in_advance, times)


class UnitReserves:
    """The reserve in the initial state of each payment at an amount of 1. Any contract's is a sum of these."""

    def __init__(self, basis: TechnicalBasis, payments: Sequence[Payment]) -> None:
        self.knots = knots = _knots(basis, payments)
        length, age, interest = np.diff(knots)[:, None], basis.age + knots[:-1, None], math.log1p(basis.interest)
        rate, on_death, advance, arrears = (np.zeros((len(knots), len(payments))) for _ in range(4))
        at_stake = np.ones_like(length)  # a death benefit that is the reserve itself cancels mortality
        for i, payment in enumerate(payments):
            if (0, basis.death_state) in payment.jumps:
                if payment.amount == "technical_reserve":
                    at_stake[:, 0] -= payment.runs(knots[:-1])
                else:
                    on_death[:, i] = payment.runs(knots)
            elif 0 in payment.states and payment.kind == "rate":
                rate[:, i] = payment.runs(knots)
            elif 0 in payment.states:
                (advance if payment.in_advance else arrears)[:, i] = payment.falls_due(knots)
        rate, on_death = rate[:-1], on_death[:-1]

        certain = np.isinf(basis.mortality.force(age, length / 2))  # qx = 1: death at once

        def force(years: Floats) -> Floats:
            return np.where(certain, 0.0, basis.mortality.force(age, years))

        def survival(years: Floats) -> Floats:
            return np.exp(-interest * years - at_stake * np.where(certain, 0.0, basis.mortality.hazard(age, years)))

        inside = length * (1 + _NODES) / 2
        weights = survival(inside) * length * _WEIGHTS / 2
        paid = rate * weights.sum(1, keepdims=True) + on_death * (weights * force(inside)).sum(1, keepdims=True)
        dies = certain & (at_stake != 0)
        opening = _backwards(np.where(dies, on_death, paid), np.where(dies, 0.0, survival(length)), advance + arrears)
        closing = np.where(dies, on_death, (opening + advance + arrears)[1:])

        def slope(value: Floats, years: Floats) -> Floats:
            return np.where(dies, 0.0, (interest + at_stake * force(years)) * value - rate - force(years) * on_death)

        self.cubics = _hermite(opening[:-1], slope(opening[:-1], 0 * length), closing, slope(closing, length), length)
        self.in_advance = advance
        self.before_issue: Floats = opening[0] + advance[0] + arrears[0]

    def of(self, amounts: Floats) -> TechnicalReserve:
        return TechnicalReserve(self.knots, self.cubics @ amounts, self.in_advance @ amounts)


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
        if not (knots[k] <= t and (k + 1 == len(knots) or t < knots[k + 1])):  # sorted times seldom search
            k = max(int(np.searchsorted(knots, t, side="right")) - 1, 0)
        x = t - knots[k]
        values[i] = cubics[k, 0] + x * (cubics[k, 1] + x * (cubics[k, 2] + x * cubics[k, 3])) + on_knot[k] * (x == 0)
    return values
