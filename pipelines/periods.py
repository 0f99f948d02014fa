"""Valuation dates: the last days of months, quarters or years."""

from dataclasses import dataclass
from datetime import date, timedelta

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

    def on_or_before(self, day: date) -> date:
        following = day + _DAY
        month = following.month - (following.month - 1) % _MONTHS[self.every]
        return following.replace(month=month, day=1) - _DAY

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

    def partitions(self) -> dg.PartitionsDefinition[str]:
        """A window is named after its start, so each opens on its valuation date and counts while still open."""
        months = ",".join(map(str, range(_MONTHS[self.every], 13, _MONTHS[self.every])))
        if self.end:
            return dg.StaticPartitionsDefinition([str(day) for day in self.until(self.end)])
        return dg.TimeWindowPartitionsDefinition(
            cron_schedule=f"0 0 L {months} *", start=self.start.isoformat(), fmt="%Y-%m-%d", end_offset=1
        )

    @property
    def morning_after(self) -> str:
        """As cron."""
        return f"0 6 1 {','.join(map(str, range(1, 13, _MONTHS[self.every])))} *"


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


def known_until(valuation: Valuation) -> date | None:
    """One extract holds nothing after its as_of. Extracts with the date in their path keep coming."""
    return None if has_dated_extract(valuation) else valuation.as_of


def has_dated_extract(valuation: Valuation) -> bool:
    return any(valuation.at(date(2000, 1, 1)).dated(path) != path for path in valuation.settings.data.path)
