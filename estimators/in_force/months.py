"""What the policies in force of one state are worth, month by month."""

from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints
from scaledflow.estimators.reserves.valuer import LandmarkReserve


class Month(NamedTuple):
    """The policies of one state with the same completed months. Values are per unit of H, at the month's start."""

    start: float  # years
    members: Ints  # (members,): their places among the durations that were given
    landmark: LandmarkReserve
    reserve: Floats  # (members, curves)
    tail: Floats  # (members, curves); NaN without a technical basis


class MonthlyLandmarks(NamedTuple):
    """Each month's `LandmarkReserve`, in arrays whose first axis is the month."""

    policies: Ints
    horizon: Floats
    due: Floats
    unobserved: Floats
    is_thin: Flags
    occupation: Floats  # (months, states), at the horizon
    reserve: Floats  # (months, curves), as is `tail`
    tail: Floats

    @classmethod
    def blank(cls, months: int, states: int, curves: int) -> "MonthlyLandmarks":
        numbers, values = np.zeros((3, months)), np.zeros((2, months, curves))
        flags, occupation = np.zeros(months, bool), np.zeros((months, states))
        return cls(
            np.zeros(months, np.int64), numbers[0], numbers[1], numbers[2], flags, occupation, values[0], values[1]
        )

    def put(self, month: int, found: LandmarkReserve) -> None:
        flows = found.flows
        self.policies[month], self.horizon[month], self.due[month] = found.policies, flows.horizon, flows.due
        self.unobserved[month], self.is_thin[month] = found.unobserved, found.thin is not None
        self.occupation[month], self.reserve[month], self.tail[month] = flows.occupation[-1], flows.reserve, flows.tail


class Months(NamedTuple):
    """All the months with policies. `reserve` and `tail` are as in `Month`, for every duration that was given."""

    start: Floats  # (months,), rising
    of: Ints  # (durations,): the place of each one's month
    landmarks: MonthlyLandmarks
    reserve: Floats  # (durations, curves)
    tail: Floats
    warnings: dict[int, str]  # by month, in their order
