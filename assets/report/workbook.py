"""report.xlsx: a summary sheet, and a sheet for each exported table."""

import math
from collections.abc import Iterator, Sequence
from datetime import date, datetime
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import xlsxwriter

from scaledflow.assets.engine.run import Run
from scaledflow.assets.report.sheet_rows import CELL_LENGTH, Body, fill
from scaledflow.assets.report.summary import distrust, headline
from scaledflow.assets.report.summary.headline import Summary
from scaledflow.assets.report.summary.words import clipped, decimals
from scaledflow.assets.tables.graph import STEPS

ROW_LIMIT = 20_000
"""The longest table that a sheet holds in full. Cells are slow to write, and the CSV has them all."""

PREVIEW = 200
"""The rows shown of a longer table: enough to see its form, too few to be taken for it."""

_PLAIN = {"time", "duration", "horizon", "size", "factor", "row"}
_RATES = {"shift", "rate", "credibility", "variance_share"}


class _Sheet(NamedTuple):
    name: str
    description: str
    rows: int

    @property
    def notice(self) -> str:
        if self.rows <= ROW_LIMIT:
            return ""
        return (
            f"Incomplete: only the first {PREVIEW:,} of {self.rows:,} rows, since a sheet here holds up to "
            f"{ROW_LIMIT:,}. The full table is in {self.name}.csv."
        )


class _Book:
    def __init__(self, workbook: Any) -> None:
        self.workbook = workbook
        self._formats: dict[str, Any] = {}
        self.header = self.format(bold=True, font_color="white", bg_color="#12344d")
        self.alert = self.format(bold=True, font_color="#a33b00")

    def format(self, **properties: object) -> Any:
        if (key := repr(properties)) not in self._formats:
            self._formats[key] = self.workbook.add_format(properties)
        return self._formats[key]

    def amounts(self, values: Sequence[float | None]) -> Any:
        return self.format(num_format="#,##0." + "0" * max(2, decimals(values)))

    def column(self, name: str, example: Any, largest: float | None) -> Any:
        """The format that suits a column."""
        if isinstance(example, date):
            return self.format(num_format="yyyy-mm-dd")
        if isinstance(example, str):
            return self.format(num_format="@")
        if name in _PLAIN or example is None or isinstance(example, bool):
            return None
        if name in _RATES:
            return self.format(num_format="0.000%")
        return self.format(num_format="#,##0") if isinstance(example, int) else self.amounts([largest])


def write_workbook(run: Run, path: Path, summary: Summary, earlier: Sequence[Summary]) -> None:
    warehouse = run.warehouse
    steps = list(STEPS)
    if headline.is_projection(summary):  # or the cash flows and reserves from issue would pass for the book's
        steps.sort(key=lambda step: (step.group == "results" and step.name != "sensitivity", step.name != "totals"))
    tables = [
        _Sheet(step.name, step.description.splitlines()[0], warehouse.value(f"select count(*) from {step.name}"))
        for step in steps
        if step.exported and step.when(run.settings) and warehouse.has(step.name)
    ]
    outline, bodies = BytesIO(), dict[int, Body]()
    with xlsxwriter.Workbook(outline, {"in_memory": True}) as workbook:
        workbook.set_properties({"created": datetime(2000, 1, 1)})  # so that a rerun writes the same bytes
        book = _Book(workbook)
        _summary_sheet(book, summary, earlier, tables)
        for number, table in enumerate(tables, 2):
            result = warehouse.execute(f"from {table.name} limit {PREVIEW if table.notice else ROW_LIMIT}")
            names, bodies[number] = (
                [column[0] for column in result.description],
                [*zip(*result.fetchall(), strict=True)],
            )
            _table_sheet(book, table, names, bodies[number] or [()] * len(names))
    fill(outline, path, bodies)


def _summary_sheet(book: _Book, summary: Summary, earlier: Sequence[Summary], tables: Sequence[_Sheet]) -> None:
    sheet, head, row = book.workbook.add_worksheet("summary"), summary["headline"], 0
    sheet.hide_gridlines(2)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    for column, width in enumerate((44, 22, 110)):
        sheet.set_column(column, column, width, book.format(text_wrap=column == 2, valign="top"))

    def line(*cells: Any, style: Any = None, number: Any = None) -> None:
        nonlocal row
        for column, value in enumerate(cells):
            _write(sheet, row, column, value, style if isinstance(value, str) else number)
        row += 1

    line(summary["title"], style=book.format(bold=True, font_size=16))
    line(". ".join(filter(None, (headline.subtitle(summary), headline.stamp(summary)))), style=book.format(italic=True))
    sheet.freeze_panes(row, 0)
    line()
    line("Headline", "Value", "Note", style=book.header)
    money = book.amounts([head["reserve"], *(head.get("reserves") or [])])
    for cells in _headline_rows(summary):
        line(*cells, number=money)
    for caveat in filter(None, (headline.placeholder(summary), headline.shortfall(summary))):
        line(caveat, style=book.alert)
    if change := headline.what_changed(summary, earlier):
        before = summary["movement"]["steps"][0] if summary["movement"] else None
        before = before or headline.over_time(summary, earlier)[-2]["headline"]
        then, now = headline.total(before), headline.total(head)
        line(change.question, None if then is None or now is None else now - then, change.note, number=money)
    line("Policies set aside", summary["quarantined"], number=book.format(num_format="#,##0"))

    line()
    line("What to distrust", "", "", style=book.header)
    for doubt in distrust.doubts(summary):
        line(doubt.check, None, doubt.text)
    for doubt in distrust.doubts(summary, aside=True):
        line(doubt.check, None, f"{distrust.ASIDE}: {doubt.text}")
    if not summary["findings"]:
        line("Every check passed.")

    line()
    line("Sheet", "Rows in the table", "Holds", style=book.header)
    for table in tables:
        cells = table.name, table.rows, table.notice or table.description
        line(*cells, style=book.alert if table.notice else None, number=book.format(num_format="#,##0", valign="top"))


def _headline_rows(summary: Summary) -> Iterator[tuple[Any, ...]]:
    head, reserve = summary["headline"], headline.reserve_of(summary)
    if summary["scope"] == "basis":
        yield headline.how_much(summary)
        return
    if "reserves" in head:
        for end, value in zip(("lowest", "highest"), head["reserves"] or ["not finite"] * 2, strict=True):
            yield f"Reserve {reserve}: {end}", value, "Each segment's is on the sheet reserves."
        for end, value in zip(("lowest", "highest"), head["totals"] or ["not finite"] * 2, strict=True):
            if summary["closed"]:
                yield f"Reserve and tail: {end}", value
    else:
        yield f"Reserve {reserve}", "not finite" if head["reserve"] is None else head["reserve"], summary["currency"]
        for part in filter(None, [*headline.parts(summary), headline.sum_insured(summary)]):
            yield part.question, head[part.question.lower().replace(" ", "_")], part.note
        yield "Standard error", head["se"], headline.how_sure(summary).note
        yield "95% interval, lower", head["lower"]
        yield "95% interval, upper", head["upper"]
        if headline.is_projection(summary):
            if stress := headline.what_would_move(summary):
                yield stress.question, head["stress"]["change"], stress.note
            return
        yield "Due", head["due"], "Beside the reserve, not in it."
        if summary["closed"]:
            yield "Tail", head["tail"], "Beside the reserve, not in it."
            yield "Reserve and tail", headline.total(head)
    yield "Horizon, years since issue", head["horizon"], headline.how_far(summary).figure


def _table_sheet(book: _Book, table: _Sheet, names: Sequence[str], body: Body) -> None:
    """All but the rows, for which `fill` takes a stand-in."""
    sheet, top, rows = book.workbook.add_worksheet(table.name), int(bool(table.notice)), len(body[0])
    if table.notice:
        sheet.write_string(0, 0, table.notice, book.alert)
        sheet.set_tab_color("#d55e00")
    for column, (name, values) in enumerate(zip(names, body, strict=True)):
        given = [value for value in values if value is not None]
        example = given[0] if given else None
        largest = (
            max(filter(math.isfinite, map(abs, given)), default=None) if isinstance(example, int | float) else None
        )
        sheet.write_string(top, column, name, book.header)
        sheet.set_column(column, column, max(len(name) + 4, _width(values, largest)))
        if rows:
            sheet.write_number(top + rows, column, 0, book.column(name, example, largest))
    sheet.freeze_panes(top + 1, 0)
    sheet.autofilter(top, 0, top + rows, len(names) - 1)


def _width(values: Sequence[Any], largest: float | None) -> int:
    """Excel shows #### for a number that does not fit."""
    if largest is not None:
        return min(len(f"{largest:,.0f}") + max(2, decimals([largest])) + 4, 40)
    return min(max(map(len, map(str, set(values))), default=0) + 2, 60)


def _write(sheet: Any, row: int, column: int, value: Any, style: Any) -> None:
    """By type, never by xlsxwriter's guess, which takes text for a formula or a link."""
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value, style)
    elif isinstance(value, int | float) and math.isfinite(value):
        sheet.write_number(row, column, value, style)
    elif isinstance(value, date):
        sheet.write_datetime(row, column, value, style)
    elif value is not None:
        text = clipped(str(value), CELL_LENGTH)
        if text.startswith("<r>") and text.endswith("</r>"):  # xlsxwriter would pass this on as its own XML
            sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:], *filter(None, [style]))
        else:
            sheet.write_string(row, column, text, style)
