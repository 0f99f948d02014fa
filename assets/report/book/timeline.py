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
    passed: int | None  # the steps of its calendar year before the start, where the periods are such years

    @classmethod
    def of(cls, start: date, step: float, span: float) -> "Timeline":
        """By years, where the steps fill them. `step` and `span` are the first and last time of a table."""
        a_year = round(1 / step)
        least = a_year if span > _SHORT and math.isclose(a_year * step, 1, rel_tol=1e-6) else 1
        steps = least * max(1, math.ceil(span / step / least / PERIODS - 1e-9))
        months = start.month - 1 if start.day == 1 else start.month % 12
        passed, is_yearly = months / 12 / step, math.isclose(steps * step, 1, rel_tol=1e-6)
        fits = is_yearly and (start.day == 1 or _is_month_end(start)) and abs(passed - round(passed)) < 1e-4
        return cls(start, step, steps, span, round(passed) if fits else None)

    @property
    def length(self) -> float:
        return self.steps * self.step

    @property
    def ends(self) -> list[float]:
        passed = self.passed or 0
        count = max(1, math.ceil((round(self.span / self.step) + passed) / self.steps))
        return [((n + 1) * self.steps - passed) * self.step for n in range(count)]

    @property
    def period_in_sql(self) -> str:
        """The number of a row's period, from 1. Time 0 has the number 0."""
        return f"if(time = 0, 0, ceil({self._steps_in_sql} / {self.steps})::int)"

    @property
    def at_ends_in_sql(self) -> str:
        """Whether a row's time is the start, or the end of a period."""
        return f"(time = 0 or {self._steps_in_sql} % {self.steps} = 0)"

    @property
    def _steps_in_sql(self) -> str:
        return f"(round(time / {self.step!r})::bigint + {self.passed or 0})"

    @property
    def is_yearly(self) -> bool:
        return math.isclose(self.length, 1, rel_tol=1e-6)

    @property
    def is_calendar(self) -> bool:
        return self.passed is not None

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
            first = f" {self.start.year} is what is left of it after {self.start}." * bool(self.passed)
            return first + " What is due on 1 January counts in the year before." * (self.start.day == 1)
        if self.is_yearly:
            return f" The years are counted from {self.start}, and are not calendar years."
        months = round(12 * self.length, 3)
        length = counted(int(months), "month") if months.is_integer() and months < 24 else f"{years(self.length)} years"
        return f" The periods are counted from {self.start}, and each is {length}."

    def label(self, end: float) -> str:
        return str((self.day(end) - timedelta(1)).year if self.is_calendar else self.day(end))

    def day(self, time: float) -> date:
        """Whole months keep the day of the month, or its end."""
        months = round(12 * time)
        if abs(12 * time - months) > 1e-3:
            return self.start + timedelta(round(365.25 * time))
        year, month = divmod(12 * self.start.year + self.start.month - 1 + months, 12)
        return date(
            year, month + 1, min(31 if _is_month_end(self.start) else self.start.day, monthrange(year, month + 1)[1])
        )

    def places(self, times: Sequence[float]) -> list[float]:
        """On `axis`, where 2025 is the start of that year."""
        days = self.start.timetuple().tm_yday - (self.start.day == 1)
        passed = days / date(self.start.year, 12, 31).timetuple().tm_yday
        return [self.start.year + passed + time for time in times]

    @property
    def axis(self) -> Spec:
        first, last = self.places([0, self.ends[-1]])
        every = next(n for n in (1, 2, 5, 10, 20, 50, 10_000) if (last - first) / n <= 7)
        ticks = list(range(every * math.ceil(first / every - 1e-9), int(last + 1e-9) + 1, every))
        shown = {"values": ticks, "format": "d"} if len(ticks) > 1 else {"tickCount": 4, "format": ".2~f"}
        return YEARS | {"title": "Start of year", "axis": shown | {"grid": False}, "scale": {"domain": [first, last]}}


def _is_month_end(day: date) -> bool:
    return day.day == monthrange(day.year, day.month)[1]
