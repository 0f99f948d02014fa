"""Time columns: decide whether they hold dates or numbers, and read them so."""

import datetime as dt
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, cast

import duckdb

from scaledflow.assets.reading.values import dates
from scaledflow.assets.reading.values.cells import Cells, Reading, load_arrow, value_of
from scaledflow.assets.reading.values.clocks import CLOCK, settle_clocks, time_of_day
from scaledflow.assets.reading.values.form import AmbiguityError, Column, Format
from scaledflow.assets.reading.values.numbers import number_of, read_numbers
from scaledflow.assets.storage.quoting import first_line, identifier, literal
from scaledflow.estimators.errors import InputError

Numerals = Literal["numbers", "doubtful", "yyyymmdd", "excel", "excel 1904", "sas"]

# Counted in days, no policy is 90 years old, and no Excel date of a policy is before 1910.
EXCEL_1910, EXCEL_1927, EXCEL_1990, EXCEL_2119, EXCEL_9999 = 3_654, 10_000, 32_874, 80_000, 2_958_465
EPOCHS = {"excel": "1899-12-30", "excel 1904": "1904-01-01", "sas": "1960-01-01"}
OPEN_ENDS: dict[float, Numerals] = {99991231: "yyyymmdd", 99999999: "yyyymmdd"}
OPEN_ENDS |= dict.fromkeys([EXCEL_9999, 401_768, 401_769], "excel")  # the turn of the year 3000 too
SAMPLE_ROWS = 2048
NUMERAL_NOTES = {
    "yyyymmdd": "Numbers of eight digits were read as dates, yyyymmdd.",
    "excel": "Day numbers were read as Excel dates, counted from 1900.",
    "excel 1904": "Day numbers were read as Excel dates, counted from 1904.",
    "sas": "Day numbers were read as SAS dates, counted from 1960.",
}


@dataclass(frozen=True)
class Survey:
    """What one time column holds. `numerals` is what its numbers stand for, if it has any."""

    type: Literal["date", "number"] | None
    numerals: Numerals | None = None
    example: Any = None


def read_times(cells: Cells, form: Format, mark: str, notes: list[str], doubts: list[str]) -> dict[Column, Reading]:
    wanted = form.date_format
    columns = [column for column in cells.columns if column.kind == "time"]
    if wanted and "%" in wanted:
        _check_pattern(cells.con, wanted)
    surveys = _reconcile(cells, {column: _survey(cells, column, wanted, mark) for column in columns})
    dated = {column: survey for column, survey in surveys.items() if survey.type == "date"}
    if not wanted and any(survey.numerals == "excel" for survey in dated.values()) and _count_from_1904(cells):
        dated = {c: replace(s, numerals="excel 1904") if s.numerals == "excel" else s for c, s in dated.items()}
    notes += [NUMERAL_NOTES[survey.numerals] for survey in dated.values() if survey.numerals in NUMERAL_NOTES]
    readings = {column: read_numbers(cells, column, mark) for column in columns if column not in dated}

    calendar = _calendar(cells, list(dated), wanted, mark, notes)
    moments = {column: _read_dates(cells, column, dated[column], calendar, wanted, mark) for column in dated}
    return readings | settle_clocks(cells, moments, form.utc_midnights, notes, doubts)


def _count_from_1904(cells: Cells) -> bool:
    labels = {part.from_1904: part.label for part in cells.parts}
    if len(labels) > 1:
        raise InputError(
            f"{labels[True]} counts its day numbers from 1904, and {labels[False]} from 1900. Format them as dates."
        )
    return True in labels


def _survey(cells: Cells, column: Column, wanted: str | None, mark: str) -> Survey:
    if not cells.any(cells.filled(column)):
        return Survey(None)
    number = number_of(cells, column, mark)
    if not cells.has(column, "text") and not cells.has(column, "number"):
        return Survey("date")
    if wanted == "numbers":
        if not (column.stands_alone and cells.any(f"{cells.filled(column)} and ({number}) is null")):
            return Survey("number", "numbers")
    elif wanted in EPOCHS:
        return Survey("date", cast(Numerals, wanted))

    # The first rows settle a column of small numbers. Whatever else comes later is a fault of its row.
    sample = f"(from cells where {cells.filled(column)} limit {SAMPLE_ROWS})"
    small = f"bool_and(coalesce(abs({number}) < {EXCEL_1910}, false)) and bool_or({number} <> 0)"
    if not (wanted and "%" in wanted) and cells.fetch(f"select {small} from {sample}")[0][0]:
        return Survey("number", "numbers")

    dated = f"{cells.of(column, 'moment')} is not null or regexp_matches({cells.of(column, 'text')}, '\\d\\D+\\d')"
    if wanted and "%" in wanted:
        number = f"case when {_by_pattern(cells, column, wanted)} is null then {number} end"
        dated += f" or {_by_pattern(cells, column, wanted)} is not null"
    telling = f"filter (isfinite(number) and number not in {(0, *OPEN_ENDS)})"
    [(days, numbers, top, low, middle, high, example)] = cells.fetch(f"""
        select
            count(*) filter (dated and number is null), count(number), max(number),
            min(number) {telling}, approx_quantile(number, 0.5) {telling}, max(number) {telling}, min(example) {telling}
        from (select {number} as number, {dated} as dated, {cells.example(column)} as example from cells)
    """)
    stray: Numerals | None = "numbers" if numbers else None
    if middle is None:  # only zeros and open ends
        return Survey("date" if days or top in OPEN_ENDS else None, OPEN_ENDS.get(top, stray))
    if middle >= 10**7 and middle < 10**8:
        return Survey("date", "yyyymmdd")
    if middle > EXCEL_2119 and days < numbers:
        raise _doubt(cells, example)
    if middle <= EXCEL_2119 and (middle >= EXCEL_1990 or (low >= EXCEL_1910 and high >= EXCEL_1990)):
        return Survey("date", "excel")
    if days > numbers:
        return Survey("date", stray)
    doubtful = low >= EXCEL_1927 or (column.name == "issue" and middle >= EXCEL_1910)
    return Survey("number", "doubtful" if doubtful else "numbers", example)


def _reconcile(cells: Cells, surveys: dict[Column, Survey]) -> dict[Column, Survey]:
    """Let the columns settle each other's doubts, and hold them to one type."""
    for column, survey in surveys.items():
        if survey.numerals != "doubtful":
            continue
        if any(other.numerals == "excel" for other in surveys.values()):
            surveys[column] = Survey("date", "excel")
        elif column.name == "issue" or not (
            any(other.numerals == "numbers" for other in surveys.values())
            or cells.any(f"{number_of(cells, column, '.')} = 0")
        ):
            raise _doubt(cells, survey.example)

    dated = [column for column, survey in surveys.items() if survey.type == "date"]
    counted = [column for column, survey in surveys.items() if survey.type == "number"]
    if counted and (clash := [column for column in dated if not column.stands_alone]):
        raise InputError(
            f"{cells.parts[0].label}: '{clash[0].header}' holds dates, but '{counted[0].header}' holds numbers. "
            "Give all times as dates or all as numbers since issue; if these numbers are dates, set date_format."
        )
    common: Literal["date", "number"] = "date" if dated and not counted else "number"
    return {column: replace(survey, type=survey.type or common) for column, survey in surveys.items()}


def _doubt(cells: Cells, example: Any) -> AmbiguityError:
    return AmbiguityError(
        f"{cells.cite(example)} is ambiguous: it may be a date or a time since issue. Set date_format beside path "
        'to "numbers", "excel" (days from 1900), "excel 1904", "sas" (days from 1960) or a pattern such as "%d%m%Y".',
        "date_format",
        ("numbers", "excel", "sas"),
    )


def _calendar(cells: Cells, columns: list[Column], wanted: str | None, mark: str, notes: list[str]) -> str | None:
    """A table of the day that each text means. There are few days, so Python can afford to look at each."""
    import pyarrow as pa

    examples: dict[str, Any] = {}
    for column in columns:
        if cells.has(column, "text") and not (wanted and "%" in wanted):
            query = f"select {_day_text(cells, column)} as day, min({cells.example(column)}) as example from cells"
            where = f"where day is not null and ({number_of(cells, column, mark)}) is null"
            examples = dict(cells.fetch(f"{query} {where} group by day order by example")) | examples
    if not examples:
        return None
    places = {text: cells.cite(example) for text, example in sorted(examples.items(), key=lambda item: item[1])}
    candidates = {text: dates.readings(text) for text in places}
    if wanted in dates.ORDERS:
        order = wanted
        notes.append(f"Dates have the {order}.")
    else:
        order = dates.decide_order(candidates, places, notes)
        _check_half_converted(cells, columns, candidates, places)
    days = {text: fits[order] for text, fits in candidates.items() if order in fits}
    dates.check_centuries(days, places, notes)
    table = pa.table({"text": pa.array(list(days), pa.string()), "day": pa.array(list(days.values()), pa.date32())})
    return load_arrow(cells.con, table)


def _check_half_converted(
    cells: Cells, columns: list[Column], candidates: Mapping[str, dates.Readings], places: Mapping[str, str]
) -> None:
    """Excel, opening another country's dates, swaps day and month where it can and leaves the rest as text."""
    left = [text for text, fits in candidates.items() if len(fits.keys() & dates.ORDERS[:2]) == 1]
    moments = [cells.of(column, "moment") for column in columns if cells.has(column, "moment")]
    if (
        left
        and len(left) == sum(fits.get("day first") != fits.get("month first") for fits in candidates.values())
        and any(cells.any(f"day({moment}) <> month({moment})") for moment in moments)
        and not any(cells.any(f"day({moment}) > 12 and year({moment}) < 9999") for moment in moments)
    ):
        raise InputError(
            f"The dates are ambiguous: {places[left[0]]} is text, while all the true dates have a day up to 12. "
            "A spreadsheet has probably swapped their day and month. Use the original export or, if they are right, "
            'set date_format = "day first" or "month first" beside path.'
        )


def _read_dates(
    cells: Cells, column: Column, survey: Survey, calendar: str | None, wanted: str | None, mark: str
) -> Reading:
    choices, join = [cells.of(column, "moment")], ""
    if wanted and "%" in wanted:
        choices.append(_by_pattern(cells, column, wanted))
    elif calendar and cells.has(column, "text"):
        alias = identifier(f"{column.name}__calendar")
        join = f"left join {calendar} as {alias} on {alias}.text = {_day_text(cells, column)}"
        text = cells.of(column, "text")
        choices.append(f"{alias}.day" + (f" + {time_of_day(text)}" if cells.any(f"contains({text}, ':')") else ""))
    if survey.numerals:
        choices += _from_numerals(number_of(cells, column, mark), survey.numerals, not column.stands_alone)

    # Systems fill an unknown date with 1900-01-01 or earlier, and one that has not come with a far date or their zero.
    value = value_of(column)
    is_open_end = f"{value} >= date '2200-01-01'"
    if column.name in ("exit", "stop"):  # an exit that has come and is blank is a fault later on
        is_open_end += f" or {value} < date '1900-01-02'"
    elif not column.stands_alone:
        is_open_end += f" or {value}::date in (date '0001-01-01', date '1899-12-30', date '1899-12-31')"
        if column.name.startswith("entered_") and not cells.any(f"not {cells.filled(column)}"):  # nothing else is never
            is_open_end += f" or {value} = date '1900-01-01'"
    is_typo = f"{value} >= date '10000-01-02' and isfinite({value})"
    unreadable = f"coalesce({value} < date '1900-01-02' and not ({is_open_end}) or {is_typo}, {cells.filled(column)})"
    complaint = f"is not a date{' of the form ' + wanted if wanted and '%' in wanted else ''}"
    return Reading("date", f"coalesce({', '.join(choices)})", unreadable, complaint, is_open_end, join)


def _from_numerals(number: str, numerals: Numerals | None, zero_is_open: bool) -> Iterator[str]:
    if numerals in EPOCHS:
        valid = f"{number} between {-21_913 if numerals == 'sas' else 367} and {EXCEL_9999 + 1}"
        valid += f" and {number} <> 0" * zero_is_open
        yield f"case when {valid} then date '{EPOCHS[numerals]}' + to_seconds(round({number} * 86400)) end"
    elif numerals == "yyyymmdd":
        valid = f"{number} between 1e7 and 1e8 and {number} % 1 = 0"
        yield f"case when {valid} then try_strptime(({number})::bigint::varchar, '%Y%m%d') end"
    yield f"case when {number} in (0, 99999999) then date '{dates.OPEN_END}' end"


def _day_text(cells: Cells, column: Column) -> str:
    text = cells.of(column, "text")
    return f"case when contains({text}, ':') then regexp_replace({text}, '{CLOCK}', '') else {text} end"


def _by_pattern(cells: Cells, column: Column, pattern: str) -> str:
    # Stored as a number, 01022024 has lost its first digit.
    width = len(dt.datetime(2000, 10, 10).strftime(pattern))
    number = cells.of(column, "number")
    digits = f"case when {number} % 1 = 0 then printf('%0{width}d', try_cast({number} as bigint)) end"
    return f"try_strptime(coalesce({cells.of(column, 'text')}, {digits}), {literal(pattern)})"


def _check_pattern(con: duckdb.DuckDBPyConnection, pattern: str) -> None:
    remedy = 'Give a pattern with a year and no zone, such as "%d/%m/%Y".'
    if "%y" not in pattern.lower() or "%z" in pattern.lower():
        raise InputError(f"date_format '{pattern}' cannot be used. {remedy}")
    try:
        con.execute(f"select try_strptime('', {literal(pattern)})").fetchall()
    except duckdb.Error as error:
        raise InputError(f"date_format '{pattern}' cannot be used ({first_line(error)}). {remedy}") from None
