"""Durations that carry their own unit: an interval, a timedelta, or text such as "730 days"."""

from scaledflow.assets.reading.values.form import Column

DAYS_A_YEAR = 365.25
PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}  # Arrow's units
_WORDS = r"(\d+ (year|month|mon|day)s?,? ?)+(\d\d?:\d\d:\d\d(\.\d+)?)?"


def of_seconds(seconds: str, column: Column) -> str:
    """SQL for a duration in the column's own unit."""
    return f"({seconds}) / 86400 / {DAYS_A_YEAR / (column.per_year or 1)!r}::double"


def of_interval(interval: str, column: Column) -> str:
    """A month is a twelfth of a year, where DuckDB would make it 30 days."""
    months = f"(12 * datepart('year', {interval}) + datepart('month', {interval}))"
    rest = of_seconds(f"epoch({interval} - to_months({months}::int))", column)
    return f"({months} / {12 / (column.per_year or 1)!r}::double + {rest})"


def of_text(text: str, column: Column) -> str:
    """As pandas, Python, DuckDB and PostgreSQL write one. Any other text gives null."""
    is_duration = f"contains({text}, ' ') and regexp_full_match({text}, '{_WORDS}')"
    interval = f"try_cast(replace({text}, ',', '') as interval)"
    return f"case when {is_duration} then {of_interval(interval, column)} end"
