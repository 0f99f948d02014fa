"""Discounting by a spot curve. Flat interest is a curve with one point."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scaledflow.estimators.arrays import Floats, Ints


@dataclass(frozen=True)
class Curve:
    """Annual effective spot rates: log-linear in the discount factor, with the last forward rate continued."""

    maturities: Floats  # (points,): years, above 0 and rising
    rates: Floats  # (points,): as decimals, so that 1 at maturity m is worth (1 + rate) ** -m

    @classmethod
    def flat(cls, rate: float) -> "Curve":
        """One annual effective rate for every maturity."""
        return cls(np.array([1.0]), np.array([float(rate)]))

    @classmethod
    def of(cls, maturities: ArrayLike, rates: ArrayLike) -> "Curve":
        """From rising maturities. A rate at maturity 0 discounts nothing, and is left out."""
        years, spot = np.asarray(maturities, float), np.asarray(rates, float)
        return cls(years[years > 0], spot[years > 0]) if years[-1] > 0 else cls.flat(spot[-1])

    def shifted(self, shift: float) -> "Curve":
        """With `shift` added to every spot rate: 0.01 is one percentage point."""
        return Curve(self.maturities, self.rates + shift)

    def log_discount(self, years: Floats) -> Floats:
        """The log of the value of 1 paid after each of `years`, in their shape.

        It is 0 at 0 and -m log(1 + rate) at each maturity m, linear between them, and keeps its last slope.
        """
        knots = np.concatenate(([0.0], self.maturities))
        logs = np.concatenate(([0.0], -self.maturities * np.log1p(self.rates)))
        slope = (logs[-1] - logs[-2]) / (knots[-1] - knots[-2])
        return np.asarray(np.interp(years, knots, logs) + slope * np.maximum(years - knots[-1], 0.0))


class CurvePoints(NamedTuple):
    """Several curves, as a compiled loop takes them. Curve c has the points from firsts[c] to before firsts[c + 1]."""

    maturities: Floats
    rates: Floats
    firsts: Ints

    @classmethod
    def of(cls, curves: Sequence[Curve]) -> "CurvePoints":
        if len(curves) == 1:
            return cls(curves[0].maturities, curves[0].rates, np.array((0, len(curves[0].rates))))
        maturities = np.concatenate([curve.maturities for curve in curves])
        rates = np.concatenate([curve.rates for curve in curves])
        return cls(maturities, rates, np.array([0, *accumulate(len(curve.rates) for curve in curves)]))
