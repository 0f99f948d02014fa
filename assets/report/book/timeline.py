"""Periods that are counted from a date, as a calendar shows them."""

import math
from calendar import monthrange
from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

from scaledflow.assets.report.charts.kinds import YEARS
from scaledflow.assets.report.charts.style import Spec
from scaledflow.assets.report.summary.words import counted, years

PERIODS = 130
"""The most that are shown: the years of the longest life."""

_SHORT = 3  # years; up to here each step is worth its own row


class Timeline(NamedTuple):
    start: date
    step: float
    steps: int  # in each period shown
    span: float  # the years from the start to the end of the last step

    @classmethod
    def of(cls, start: date, step: float, span: float) -> "Timeline":
        """By years, where the steps fill them. `step` and `span` are the first and last time of a table."""
        a_year = round(1 / step)
        least = a_year if span > _SHORT and math.isclose(a_year * step, 1, rel_tol=1e-6) else 1
        return cls(start, step, least * max(1, math.ceil(span / step / least / PERIODS - 1e-9)), span)

    @property
    def length(self) -> float:
        return self.steps * self.step

    @property
    def ends(self) -> list[float]:
        count = max(1, math.ceil(round(self.span / self.step) / self.steps))
        return [(n + 1) * self.length for n in range(count)]

    @property
    def period_in_sql(self) -> str:
        """The number of a row's period, from 1. Time 0 has the number 0."""
        return f"ceil(round(time / {self.step!r}) / {self.steps})::int"

    @property
    def is_yearly(self) -> bool:
        return math.isclose(self.length, 1, rel_tol=1e-6)

    @property
    def is_calendar(self) -> bool:
        return self.is_yearly and (self.start.month, self.start.day) == (12, 31)

    @property
    def name(self) -> str:
        return "calendar year" if self.is_calendar else "year" if self.is_yearly else "period"

    @property
    def heading(self) -> str:
        """Of the column that holds the labels."""
        return "year" if self.is_calendar else f"{self.name}_to"

    @property
    def note(self) -> str:
        if self.is_calendar:
            return ""
        if self.is_yearly:
            return f" The years are counted from {self.start}, and are not calendar years."
        months = round(12 * self.length, 3)
        length = counted(int(months), "month") if months.is_integer() and months < 24 else f"{years(self.length)} years"
        return f" The periods are counted from {self.start}, and each is {length}."

    def label(self, end: float) -> str:
        return str(self.day(end).year if self.is_calendar else self.day(end))

    def day(self, time: float) -> date:
        """Whole months keep the day of the month, or its end."""
        months = round(12 * time)
        if abs(12 * time - months) > 1e-3:
            return self.start + timedelta(round(365.25 * time))
        year, month = divmod(12 * self.start.year + self.start.month - 1 + months, 12)
        is_end = self.start.day == monthrange(self.start.year, self.start.month)[1]
        return date(year, month + 1, min(31 if is_end else self.start.day, monthrange(year, month + 1)[1]))

    def places(self, times: Sequence[float]) -> list[float]:
        """On `axis`, where 2025 is the start of that year."""
        passed = self.start.timetuple().tm_yday / date(self.start.year, 12, 31).timetuple().tm_yday
        return [self.start.year + passed + time for time in times]

    @property
    def axis(self) -> Spec:
        first, last = self.places([0, self.ends[-1]])
        every = next(n for n in (1, 2, 5, 10, 20, 50, 10_000) if (last - first) / n <= 7)
        ticks = list(range(every * math.ceil(first / every - 1e-9), int(last + 1e-9) + 1, every))
        shown = {"values": ticks, "format": "d"} if len(ticks) > 1 else {"tickCount": 4, "format": ".2~f"}
        return YEARS | {"title": "Start of year", "axis": shown | {"grid": False}, "scale": {"domain": [first, last]}}
