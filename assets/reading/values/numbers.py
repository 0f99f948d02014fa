"""Numbers written as text, with one decimal mark for the whole input."""

from scaledflow.assets.reading.values import durations
from scaledflow.assets.reading.values.cells import Cells, Reading, value_of
from scaledflow.assets.reading.values.form import AmbiguityError, Column
from scaledflow.assets.storage.quoting import literal
from scaledflow.estimators.errors import InputError

MARKS = (".", ",")
MINUS = "\N{MINUS SIGN}"
GAPS = " \xa0\u2009\u202f'\N{RIGHT SINGLE QUOTATION MARK}"
CURRENCIES = "$€£¥₹"


def _grammar(mark: str) -> str:
    """Thousands must come in threes (or in India's twos), so that 0,5 and 12,34 can only be decimals."""
    gap = f"[{GAPS}{',' if mark == '.' else '.'}]"
    plain = rf"(\d+([{mark}]\d*)?|[{mark}]\d+)"
    indian = r"|[1-9]\d?(,\d\d)+,\d{3}" if mark == "." else ""
    grouped = rf"([1-9]\d{{0,2}}({gap}\d{{3}})+{indian})([{mark}]\d*)?"
    amount, currency, space = f"({plain}|{grouped})", f"[{CURRENCIES}]", "[ \xa0\u202f]*"
    forms = rf"{plain}([eE][-+]?\d+|{space}%)|{amount}({space}{currency})?|{currency}{space}{amount}"
    return literal(f"[-+{MINUS}]?({forms})")


def _fits(text: str, mark: str) -> str:
    return f"regexp_full_match({text}, {_grammar(mark)})"


def parse_number(text: str, mark: str) -> str:
    """SQL for the number that a text spells, or null."""
    dropped = ("," if mark == "." else ".") + GAPS + CURRENCIES
    digits = f"translate({text}, {literal(mark + MINUS + dropped)}, '.-')"
    simple = literal(rf"-?\d+([{mark}]\d+)?")
    # An exponent, not a division, so that 3.5% is the very same float as 0.035.
    return (
        f"case when regexp_full_match({text}, {simple}) then try_cast(replace({text}, ',', '.') as double) "
        f"when {_fits(text, mark)} then try_cast(replace({digits}, '%', 'e-2') as double) end"
    )


def decide_decimal(cells: Cells, wanted: str | None, notes: list[str]) -> str:
    """The decimal mark that fits every number, in all the columns together."""
    columns = [column for column in cells.columns if column.kind in ("time", "number") and cells.has(column, "text")]
    if not columns:
        return wanted or "."
    texts = " union all ".join(
        f"select {cells.of(column, 'text')} as text, {cells.example(column)} as example from cells"
        for column in columns
    )
    [(point, comma, either_point, either_comma, currencies)] = cells.fetch(f"""
        select
            min(example) filter (point and not comma),
            min(example) filter (comma and not point),
            min(example) filter (point and comma and contains(text, '.')),
            min(example) filter (point and comma and contains(text, ',')),
            list(distinct regexp_extract(text, '[{CURRENCIES}]')) filter (point or comma)
        from (
            select *, {_fits("text", ".")} as point, {_fits("text", ",")} as comma
            from ({texts}) where regexp_matches(text, '[.,{CURRENCIES}]')
        )
    """)
    if len(signs := sorted(filter(None, currencies or []))) > 1:
        raise InputError(f"{cells.parts[0].label} has amounts in {' and '.join(signs)}. Convert them to one currency.")
    remedy = 'Set decimal = "." or decimal = "," beside path.'
    if wanted is None and point and comma:
        raise AmbiguityError(
            f"The decimal mark is ambiguous: {cells.cite(point)} has a point, but {cells.cite(comma)} has a comma. "
            f"{remedy} The cells that disagree are then listed.",
            "decimal",
            MARKS,
        )
    if not (wanted or point or comma):
        doubt = either_comma or (None if all(part.point_is_decimal for part in cells.parts) else either_point)
        if doubt:
            raise AmbiguityError(
                f"{cells.cite(doubt)} is ambiguous: the mark may be for decimals or thousands. {remedy}",
                "decimal",
                MARKS,
            )
    mark = wanted or ("," if comma else ".")
    if mark == "," or either_comma or either_point:
        notes.append(f"The decimal mark is a {'comma' if mark == ',' else 'point'}.")
    return mark


def number_of(cells: Cells, column: Column, mark: str) -> str:
    """SQL for a column's cells as numbers, whether they are stored so or as text."""
    text, number = cells.of(column, "text"), cells.of(column, "number")
    if not cells.has(column, "text"):
        return number
    spelt = f", {durations.of_text(text, column)}" if column.per_year else ""
    if column.kind == "time":
        text = f"case when not regexp_matches({text}, '[%{CURRENCIES}]') then {text} end"
    return f"coalesce({number}, {parse_number(text, mark)}{spelt})"


def read_numbers(cells: Cells, column: Column, mark: str) -> Reading:
    unreadable = f"coalesce(not isfinite({value_of(column)}), {cells.filled(column)})"
    return Reading("number", number_of(cells, column, mark), unreadable, "is not a finite number")
