"""A level term assurance in heavylight, with the conventions of BasicTerm_ME. Each value is an array by policy."""

import heavylight
import numpy as np
import pandas as pd

from scaledflow.estimators.arrays import Floats, Ints


class Term(heavylight.LightModel):
    """`t` counts months from the valuation date. Yearly rates become monthly ones before the run."""

    def __init__(self, mortality: pd.DataFrame) -> None:
        super().__init__(agg_function=None)
        self.youngest, self.dying = int(mortality.index[0]), np.ascontiguousarray(1 - (1 - mortality) ** (1 / 12))
        self.staying = (1 - np.array([0.1, 0.08, 0.06, 0.04, 0.02])) ** (1 / 12)

    def Load(self, points: pd.DataFrame) -> None:  # heavylight caches each method in lower case
        whole = points[["duration_mth", "age_at_entry", "policy_term"]].to_numpy(np.int16).T.copy()
        self.months_in_force, self.age, self.term = whole
        amounts = points[["policy_count", "premium", "sum_assured"]].to_numpy(float).T.copy()
        self.count, self.premium, self.sum_assured = amounts

    def policy_year(self, t: int) -> Ints:
        return (self.months_in_force + t) // 12

    def lives(self, t: int) -> Floats:
        if t == 0:
            return self.count
        left = (self.lives(t - 1) - self.deaths(t - 1)) * self.staying.take(self.policy_year(t - 1), mode="clip")
        return left * (self.policy_year(t) < self.term)

    def deaths(self, t: int) -> Floats:
        year, columns = self.policy_year(t), self.dying.shape[1]
        cell = (self.age + year - self.youngest) * columns + np.minimum(year, columns - 1)
        return self.lives(t) * self.dying.take(cell)

    @heavylight.agg(np.sum)
    def premiums(self, t: int) -> Floats:
        return self.lives(t) * self.premium

    @heavylight.agg(np.sum)
    def claims(self, t: int) -> Floats:
        return self.deaths(t) * self.sum_assured

    @heavylight.agg(np.sum)
    def expenses(self, t: int) -> Floats:
        return self.lives(t) * (5 * 1.01 ** (t / 12))

    @heavylight.agg(np.sum)
    def commissions(self, t: int) -> Floats:
        return self.premiums(t) * (self.policy_year(t) == 0)


def present_values(points: pd.DataFrame, mortality: pd.DataFrame, spot: pd.Series, optimised: bool) -> Floats:
    """Of premiums, claims, expenses and commissions. As in a reserve, what is due on the day is left out.

    Optimised, a run of one policy first shows heavylight when each array can be dropped.
    """
    model, months = Term(mortality), np.arange((12 * points["policy_term"] - points["duration_mth"]).max())
    model.Load(points[:1] if optimised else points)
    model.RunModel(len(months) - 1)
    if optimised:
        model.Load(points)
        model.RunOptimized()
    flows = model.df_agg[["premiums", "claims", "expenses", "commissions"]].to_numpy()
    model.Clear()
    discount = (1 + spot.loc[months // 12].to_numpy()) ** (-months / 12)
    return discount @ flows - flows[0] * (1, 0, 1, 1)
