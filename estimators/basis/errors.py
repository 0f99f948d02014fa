"""The standard error of a reserve through the basis: the infinitesimal jackknife by policy, in linear time."""

from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints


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
    moved = (own + pooled)[parts.cell] * parts.actual - (own * ratio + pooled * prior)[parts.cell] * parts.expected
    whole = np.bincount(parts.policy, moved)
    variance = float(whole @ whole)
    shares = np.bincount(parts.cell, moved * whole[parts.policy], len(derivative))
    return float(np.sqrt(variance)), np.asarray(shares / (variance or np.inf), float)
