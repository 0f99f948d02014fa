"""The payments of a contract, as data. Benefits are positive and premiums negative."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from scaledflow.estimators.arrays import Floats

Amount = float | Literal["equivalence", "technical_reserve"]
SAME_TIME = 1e-9  # years; a date and a duration that differ by less are the same day


@dataclass(frozen=True)
class Payment:
    """A `rate` a year or a `lump` sum to those in some states, or a sum on a `jump`. All run on [start, end)."""

    name: str
    kind: Literal["rate", "lump", "jump"]
    amount: Amount
    states: tuple[int, ...] = ()
    jumps: tuple[tuple[int, int], ...] = ()
    start: float = 0.0
    end: float = math.inf
    per_year: int | None = None  # a lump sum without it is paid once, at `start`
    in_advance: bool = False

    def dates(self, until: float) -> Floats:
        """When a lump sum falls due, up to a time: on [start, end) in advance, on (start, end] in arrears."""
        if self.kind != "lump":
            return np.empty(0)
        if self.per_year is None:
            return np.array([self.start] if self.start <= until else [])
        periods = self.per_year * (min(self.end, until + 1) - self.start)
        if self.in_advance:
            counts = np.arange(math.ceil(periods - 1e-9))
        else:
            counts = np.arange(1, math.floor(periods + 1e-9) + 1)
        dates = (self.per_year * self.start + counts) / self.per_year  # one division, so anniversaries tie exactly
        return dates[dates <= until]

    def knots(self, until: float) -> Floats:
        """Every time up to `until` at which the payment starts, stops or falls due, in years since issue."""
        edges = [edge for edge in (self.start, self.end) if edge <= until]
        return np.concatenate((edges, self.dates(until)))

    def runs(self, times: Floats) -> Floats:
        """1 where a rate or a sum on a jump applies, else 0."""
        return ((self.start <= times) & (times < self.end)).astype(float)

    def falls_due(self, knots: Floats) -> Floats:
        """1 at those of the sorted knots where a lump sum falls due, else 0. The knots hold all its dates."""
        due, dates = np.zeros(len(knots)), self.dates(knots[-1])
        due[np.searchsorted(knots, dates[dates >= knots[0]])] = 1.0
        return due

    @property
    def last_time(self) -> float:
        """Nothing is paid after this many years since issue. It is infinite for a payment with no end."""
        return self.start if self.kind == "lump" and self.per_year is None else self.end
