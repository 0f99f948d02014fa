"""The standard error of a reserve through the basis: the infinitesimal jackknife by policy, in linear time."""

from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints, compiled_bare


class CellTotals(NamedTuple):
    """Shapes are (cells,)."""

    entry: Ints
    actual: Floats
    expected: Floats
    credibility: Floats
    has_pooled_prior: Flags


class Exposures(NamedTuple):
    """A policy's actual and expected jumps in a cell, perhaps in several parts. Shapes are (parts,)."""

    policy: Ints
    cell: Ints
    actual: Floats
    expected: Floats


def standard_error(derivative: Floats, cells: CellTotals, parts: Exposures) -> tuple[float, Floats]:
    """The error of a figure with these derivatives in the ratios used, and each cell's share of its variance.

    Policy i moves a cell's ratio by (its actual - ratio x its expected) / expected, and the ratio used by Z times that.
    A pooled prior moves in the same way over all the entry's cells, and counts 1 - Z times. Z is held fixed.
    The shares, shape (cells,), are covariances with the whole, and add up to 1.
    """

    def by_entry(values: Floats) -> Floats:
        return np.asarray(np.bincount(cells.entry, values)[cells.entry], float)

    def over(top: Floats, bottom: Floats) -> Floats:
        return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)

    own = over(derivative * cells.credibility, cells.expected)
    pooled = over(by_entry(derivative * (1 - cells.credibility) * cells.has_pooled_prior), by_entry(cells.expected))
    ratio, prior = over(cells.actual, cells.expected), over(by_entry(cells.actual), by_entry(cells.expected))
    whole, shares = np.zeros(parts.policy.max(initial=-1) + 1), np.zeros(len(derivative))
    _add_up(*parts, own + pooled, own * ratio + pooled * prior, whole, shares)
    variance = float(np.square(whole).sum())
    return float(np.sqrt(variance)), shares / (variance or np.inf)


@compiled_bare
def _add_up(
    policy: Ints, cell: Ints, actual: Floats, expected: Floats, up: Floats, down: Floats, whole: Floats, shares: Floats
) -> None:
    """A part moves the figure by `up` for each actual jump and `down` for each expected one, both (cells,)."""
    for n in range(len(policy)):
        whole[policy[n]] += up[cell[n]] * actual[n] - down[cell[n]] * expected[n]
    for n in range(len(policy)):
        shares[cell[n]] += (up[cell[n]] * actual[n] - down[cell[n]] * expected[n]) * whole[policy[n]]
