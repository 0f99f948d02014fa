"""Valuation dates: the last days of months, quarters or years, and the partition keys that stand for them."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

import dagster as dg

from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.estimators.errors import InputError

_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_DAY = timedelta(days=1)


@dataclass(frozen=True)
class Periods:
    every: str
    start: date
    end: date | None = None
    theirs: dg.TimeWindowPartitionsDefinition | None = None  # a team's own, each valued as of its last day

    def on_or_before(self, day: date) -> date:
        following = day + _DAY
        month = 12 * following.year + following.month - 1
        year, month = divmod(month - (month - self._first_month) % _MONTHS[self.every], 12)
        return date(year, month + 1, 1) - _DAY

    def before(self, day: date) -> date:
        return self.on_or_before(day - _DAY)

    def after(self, day: date) -> date:
        """The valuation date that follows one."""
        return self.on_or_before(day + 31 * _MONTHS[self.every] * _DAY)

    def until(self, day: date) -> list[date]:
        """The valuation dates up to and including a day, oldest first."""
        dates, latest = [], self.on_or_before(min(day, self.end or day))
        while latest >= self.start:
            dates.append(latest)
            latest = self.before(latest)
        return dates[::-1]

    def partitions(self) -> dg.TimeWindowPartitionsDefinition:
        """A window is named after its start, so each of ours opens on its valuation date and counts while open."""
        if self.theirs:
            return self.theirs
        months = ",".join(map(str, range(_MONTHS[self.every], 13, _MONTHS[self.every])))
        end = str(self.after(self.on_or_before(self.end))) if self.end else None
        return dg.TimeWindowPartitionsDefinition(
            cron_schedule=f"0 0 L {months} *", start=str(self.start), end=end, fmt="%Y-%m-%d", end_offset=1
        )

    def key(self, day: date) -> str:
        if not self.theirs:
            return str(day)
        within = datetime.combine(day, time(12), ZoneInfo(self.timezone))
        return self.theirs.get_partition_key_for_timestamp(within.timestamp())

    def day(self, key: str) -> date:
        if not self.theirs:
            return date.fromisoformat(key)
        return self.theirs.time_window_for_partition_key(key).end.date() - _DAY

    def date_at(self, timestamp: float) -> date:
        return datetime.fromtimestamp(timestamp, ZoneInfo(self.timezone)).date()

    @property
    def timezone(self) -> str:
        return self.theirs.timezone if self.theirs else "UTC"

    @property
    def morning_after(self) -> str:
        """As cron."""
        length = _MONTHS[self.every]
        return f"0 6 1 {','.join(map(str, range(1 + self._first_month % length, 13, length)))} *"

    @cached_property
    def _first_month(self) -> int:
        """Of some period, counting from 0. A team's year need not be the calendar's."""
        return self.start.month % 12 if self.theirs else 0


def scheduled_periods(valuation: Valuation) -> Periods | None:
    """The dates that `[schedule]` asks for."""
    section = valuation.settings.schedule
    if section is None:
        return None
    start, end = section.start or valuation.as_of, known_until(valuation)
    if start is None:
        raise InputError(f"{valuation.name}: schedule.start is missing. Give the first valuation date.")
    periods = Periods(section.every, start, end)
    if end and not periods.until(end):
        raise InputError(f"{valuation.name}: no {section.every} ends between schedule.start and as_of. Remove as_of.")
    return periods


def own_periods(valuation: Valuation, partitions: dg.PartitionsDefinition[str]) -> Periods:
    """The dates of a team's own partitions."""
    section = valuation.settings.schedule
    ours = scheduled_periods(valuation) if section and (section.start or valuation.as_of) else None
    if ours and ours.partitions() == partitions:
        return ours
    if isinstance(partitions, dg.TimeWindowPartitionsDefinition):
        edges, edge = list[tuple[date, date]](), partitions.start
        while len(edges) < 13 and (window := partitions.get_next_partition_window(edge, respect_bounds=False)):
            edges.append((window.start.date(), window.end.date()))
            edge = window.end
        lengths = {12 * (end.year - start.year) + end.month - start.month for start, end in edges}
        every = next((name for name, months in _MONTHS.items() if lengths == {months}), None)
        if every and all(start.day == 1 for start, _ in edges):
            if section and "every" in section.model_fields_set and section.every != every:
                raise InputError(f"{valuation.name}: partitions_def has a date every {every}. Remove schedule.every.")
            return Periods(every, edges[0][1] - _DAY, known_until(valuation), partitions)
    raise InputError("partitions_def must be time windows of a month, a quarter or a year, from the first of a month.")


def known_until(valuation: Valuation) -> date | None:
    """One extract holds nothing after its as_of. Extracts with the date in their path keep coming."""
    return None if valuation.has_dated_extract else valuation.as_of
