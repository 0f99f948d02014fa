"""Valuation dates: the last days of months, quarters or years."""

from dataclasses import dataclass
from datetime import date, timedelta

import dagster as dg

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

    def until(self, day: date) -> list[date]:
        """The valuation dates up to and including a day, oldest first."""
        dates, latest = [], self.on_or_before(min(day, self.end or day))
        while latest >= self.start:
            dates.append(latest)
            latest = self.before(latest)
        return dates[::-1]

    def partitions(self) -> dg.TimeWindowPartitionsDefinition:
        """A window is named after its start, so each opens on its valuation date and counts while still open."""
        months = ",".join(map(str, range(_MONTHS[self.every], 13, _MONTHS[self.every])))
        return dg.TimeWindowPartitionsDefinition(
            cron_schedule=f"0 0 L {months} *", start=self.start.isoformat(), fmt="%Y-%m-%d", end_offset=1
        )

    @property
    def morning_after(self) -> str:
        """As cron."""
        return f"0 6 1 {','.join(map(str, range(1, 13, _MONTHS[self.every])))} *"
