"""Times of day: on the clock of a file's own zone, and midnights that were turned into UTC."""

import re
from collections.abc import Sequence

import duckdb

from scaledflow.assets.reading.values.cells import Cells, Reading
from scaledflow.assets.reading.values.form import Column
from scaledflow.assets.storage.quoting import literal

CLOCK = r"(?i)(?:,? +|[T:])(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$"
_IN_UTC = r"(?i):\d\d(\.\d+)? ?(z|utc|gmt|\+00(:?00)?)$"
_HOUR, _DAY = 3600, 86400


def time_of_day(text: str) -> str:
    """SQL for the time on the clock, whatever its zone, as an interval."""
    hour, minute, second, half = (f"regexp_extract({text}, '{CLOCK}', {group})" for group in (1, 2, 3, 4))
    hour = f"try_cast({hour} as integer)"
    hour = f"case lower({half}) when '' then {hour} when 'am' then {hour} % 12 else {hour} % 12 + 12 end"
    second = f"coalesce(nullif(replace({second}, ',', '.'), ''), '00')"
    clock = f"try_cast(({hour}) || ':' || {minute} || ':' || {second} as time)"
    return f"case when contains({text}, ':') then to_seconds(epoch({clock})) else interval 0 second end"


def in_zone(con: duckdb.DuckDBPyConnection, cell: str, zone: str) -> str | None:
    """SQL for an instant on the clock of a zone as Arrow names it. None for UTC, and for a name that is not known."""
    if offset := re.fullmatch(r"([-+])(\d\d):?(\d\d)", zone):
        minutes = 60 * int(offset[2]) + int(offset[3])
        return f"(timezone('UTC', {cell}) {offset[1]} to_minutes({minutes}))" if minutes else None
    is_known = con.execute("select 1 from pg_timezone_names() where name = ?", [zone]).fetchall()
    return f"timezone({literal(zone)}, {cell})" if is_known and "UTC" not in zone else None


def settle_clocks(
    cells: Cells, moments: dict[Column, Reading], utc_midnights: bool | None, notes: list[str], doubts: list[str]
) -> dict[Column, Reading]:
    """Moments stay moments only if some time of day says more than the date does."""
    clocked = [column for column, reading in moments.items() if _seconds(cells, reading, "", 1)]
    if clocked and utc_midnights is None:
        seconds = {second for column in clocked for second in _seconds(cells, moments[column], "distinct", 3)}
        if utc_midnights := _are_midnights(seconds, _says_utc(cells, clocked)):
            shown = " or ".join(f"{int(s // _HOUR):02}:{int(s % _HOUR // 60):02}" for s in sorted(seconds))
            doubts.append(
                f"Every time of day is {shown}, so each was read as the next day's midnight, stored in UTC; "
                "confirm that with utc_midnights = true beside path, or set it to false."
            )
    if clocked and not utc_midnights:
        return moments
    if clocked:
        notes.append("Times were read as local midnights that are stored in UTC.")
    # Midnight is at 11:00 UTC of the day before in New Zealand, and at 10:00 of the same day in Hawaii.
    shift = dict.fromkeys(clocked, " + interval 810 minute")
    return {
        column: reading._replace(value=f"({reading.value}{shift.get(column, '')})::date")
        for column, reading in moments.items()
    }


def _seconds(cells: Cells, reading: Reading, distinct: str, limit: int) -> list[float]:
    """Some times of day other than midnight."""
    moments = f"(select {reading.value} as moment from cells {reading.join})"
    # A column of dates needs no pass: DuckDB sees that the first condition is false.
    clocked = "typeof(moment) <> 'DATE' and epoch_us(moment) % 86400000000 <> 0 and moment < date '2200-01-01'"
    query = f"select {distinct} epoch_us(moment) % 86400000000 / 1e6 from {moments} where {clocked} limit {limit}"
    return [second % _DAY for (second,) in cells.fetch(query)]


def _says_utc(cells: Cells, columns: Sequence[Column]) -> bool:
    texts = [cells.of(column, "text") for column in columns if cells.has(column, "text")]
    return any(part.in_utc for part in cells.parts) or any(
        cells.any(f"regexp_matches({text}, '{_IN_UTC}')") for text in texts
    )


def _are_midnights(seconds: set[float], says_utc: bool) -> bool:
    """East of Greenwich. One hour alone, such as 17:00, may as well be the close of business."""
    early, late = min(seconds), max(seconds)
    if any(second % 900 for second in seconds) or late - early not in (0, _HOUR) or len(seconds) > 2:
        return False
    return early >= (11 * _HOUR if late > early else 13 * _HOUR if says_utc else 22 * _HOUR)
