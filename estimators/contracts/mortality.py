"""Forces of mortality for the technical basis. Ages and years are arrays that broadcast together."""

from dataclasses import dataclass

import numpy as np

from scaledflow.estimators.arrays import Floats


@dataclass(frozen=True)
class Makeham:
    """The force a + b c^age."""

    a: float
    b: float
    c: float

    def force(self, age: Floats, years: Floats) -> Floats:
        """The force, a year, some years after an age, both within one year of age."""
        return np.asarray(self.a + self.b * self.c ** (age + years))

    def hazard(self, age: Floats, years: Floats) -> Floats:
        """The force integrated over those years."""
        growth = np.log(self.c)
        return np.asarray(
            self.a * years + self.b * self.c**age * (np.expm1(growth * years) / growth if growth else years)
        )


@dataclass(frozen=True)
class LifeTable:
    """One-year death probabilities from a first whole age. The force is constant within each year of age."""

    first_age: int
    qx: Floats

    def force(self, age: Floats, years: Floats) -> Floats:
        """-log(1 - qx), a year, some years after an age, both within one year of age. It is infinite at qx = 1."""
        q = self.qx[np.minimum((age + years / 2 + 1e-9).astype(int) - self.first_age, len(self.qx) - 1)]
        return np.where(q < 1, -np.log1p(-np.where(q < 1, q, 0.0)), np.inf)

    def hazard(self, age: Floats, years: Floats) -> Floats:
        """The force integrated over those years."""
        return self.force(age, years) * years


Mortality = Makeham | LifeTable
