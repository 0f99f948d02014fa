"""The true values of the simulated portfolio, by quadrature.

Only the model's constants are shared with the rest of the package. The technical reserves and the pension are
worked out afresh, so that agreement with an estimate tests the contract's code too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.typing import ArrayLike

from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.simulation import simulator as paper

_TERM = paper.END_AGE - paper.AGE
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


@dataclass(frozen=True)
class Truth:
    """Like an estimate's figures, the cash flows leave out the single premium due at issue."""

    grid: Floats
    occupation: Floats  # (grid, states), scaled
    accumulated: Floats  # (grid,)
    present_value: Floats  # (grid,): of the same payments, at issue


def true_values(grid: ArrayLike, interest: float = 0.0) -> Truth:
    """The scaled occupation and the cash flow up to each time, good to 1e-9. `interest` is annual effective.

    With S the chance of being alive, r = min(t, 25) and G(d) the chance of not surrendering for d years,

        p_active(t) = S(t) exp(-0.15 r)
        p_free(t)   = S(t) * integral over u < r of 0.1 exp(-0.15 u) factor(u) G(r - u)

    and everything else is an integral over t of these and of the rate of surrender.
    """
    times = np.asarray(grid, float)
    bends = [paper.SURGE_START, paper.SURGE_END, paper.RETIREMENT]
    knots = np.unique(np.concatenate([times, bends, np.arange(0, times.max(), 5.0)]))
    surrendered, dead, accumulated, present_value = np.pad(
        np.cumsum(_integral(lambda t: _flows(t, interest), knots[:-1], knots[1:]), axis=1), ((0, 0), (1, 0))
    )[:, np.searchsorted(knots, times)]
    occupation = np.empty((len(times), len(paper.MODEL.states)))
    occupation[:, paper.ACTIVE], occupation[:, paper.FREE_POLICY] = _active(times), _free(times)[0]
    occupation[:, paper.SURRENDER], occupation[:, paper.DEAD] = surrendered, dead
    return Truth(times, occupation, accumulated, present_value)


@cache
def true_pension() -> float:
    """The yearly pension that balances the premiums."""
    premiums = paper.SINGLE_PREMIUM + paper.PREMIUM * _integral(_alive, 0.0, paper.RETIREMENT)
    return float(premiums / _years_retired())


def _integral(function: Callable[[Floats], Floats], lower: ArrayLike, upper: ArrayLike) -> Floats:
    """Gauss-Legendre between each pair of limits. The function gets the nodes on a further, last axis."""
    start, half = np.asarray(lower, float), np.subtract(upper, lower) / 2
    return np.asarray(function(start[..., None] + half[..., None] * (1 + _NODES)) @ _WEIGHTS * half)


def _mortality(t: Floats) -> Floats:
    return np.asarray(paper.MORTALITY.a + paper.MORTALITY.b * paper.MORTALITY.c ** (paper.AGE + t))


def _alive(t: Floats) -> Floats:
    ageing = (_mortality(t) - _mortality(np.zeros(1))) / np.log(paper.MORTALITY.c)
    return np.asarray(np.exp(-paper.MORTALITY.a * t - ageing))


@cache
def _years_retired() -> float:
    knots = np.linspace(paper.RETIREMENT, _TERM, 12)
    return float(_integral(_alive, knots[:-1], knots[1:]).sum())


@cache
def _factor() -> Chebyshev:
    """V* / V*+ before retirement. It is analytic, so a short series holds it to rounding."""

    def exact(t: Floats) -> Floats:
        return 1 - paper.PREMIUM * _integral(_alive, t, paper.RETIREMENT) / (true_pension() * _years_retired())

    return Chebyshev.interpolate(exact, 14, (0.0, paper.RETIREMENT))


def _not_chosen(t: Floats) -> Floats:
    return np.exp(-(paper.EXERCISE_RATE + paper.SURRENDER_RATE) * np.minimum(t, paper.RETIREMENT))


def _active(t: Floats) -> Floats:
    return _alive(t) * _not_chosen(t)


def _free(t: Floats) -> tuple[Floats, Floats]:
    """The scaled mass of free policies, and the part of it that is in the surge of surrender."""
    until = np.minimum(t, paper.RETIREMENT)

    def density(exercise: Floats) -> Floats:
        years = until[..., None] - exercise
        surge = np.clip(years, paper.SURGE_START, paper.SURGE_END) - paper.SURGE_START
        stays = np.exp(-paper.SURRENDER_RATE * years - paper.SURGE_RATE * surge)
        return np.asarray(paper.EXERCISE_RATE * _not_chosen(exercise) * _factor()(exercise) * stays)

    edges = [np.maximum(until - years, 0.0) for years in (np.inf, paper.SURGE_END, paper.SURGE_START, 0.0)]
    old, surging, new = (_alive(t) * _integral(density, lower, upper) for lower, upper in pairwise(edges))
    return old + surging + new, surging


def _flows(t: Floats, interest: float) -> Floats:
    """A year's worth of scaled surrenders, scaled deaths, payments and discounted payments, on a first axis."""
    active, (free, surging), working = _active(t), _free(t), t < paper.RETIREMENT
    from_active = working * paper.SURRENDER_RATE * active
    from_free = working * (paper.SURRENDER_RATE * free + paper.SURGE_RATE * surging)
    until = np.minimum(t, paper.RETIREMENT)
    surrender_values = true_pension() * _years_retired() / _alive(until) * (_factor()(until) * from_active + from_free)
    paid = np.where(working, surrender_values - paper.PREMIUM * active, true_pension() * (active + free))
    return np.stack([from_active + from_free, _mortality(t) * (active + free), paid, paid * (1 + interest) ** -t])
