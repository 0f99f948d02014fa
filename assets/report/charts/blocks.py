"""What a page is made of. Every block is bounded, and says what it leaves out."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from scaledflow.assets.report.charts.style import Spec
from scaledflow.assets.report.summary import headline
from scaledflow.assets.report.summary.words import MISSING, amount, clipped, decimals, rate, span, years

Row = dict[str, Any]

TABLE_ROWS = 200
_HALF_PAGE = 50  # characters, on paper
_OPEN_ROWS = 14  # a longer table is folded until it is asked for, or printed

_HEADERS = {
    "se": "Standard error",
    "interval": "95% interval",
    "time": "Years",
    "total": "With tail",
    "total_change": "Change with tail",
    "exposure": "Years at risk",
    "observed": "Observed rate",
    "rate_interval": "95% interval",
    "fitted": "Fitted rate",
    "ten_percent_more": "If a tenth higher",
    "variance_share": "Share of the variance",
    "deviations": "Standard deviations",
}
_AMOUNTS = (
    "reserve",
    "se",
    "due",
    "tail",
    "change",
    "actual",
    "expected",
    "difference",
    "present_value",
    "paid",
    "total",
    "total_change",
    *("benefits", "expenses", "premiums", "net", "sum_insured", "derivative", "ten_percent_more"),
)
_FORMS: dict[str, Callable[[float], str]] = {
    "observed": rate,
    "fitted": rate,
    "exposure": "{:,.0f}".format,
    "used": "{:.4g}".format,
    "ratio": "{:z,.0%}".format,
    "variance_share": "{:z.1%}".format,
    "of_the_reserve": "{:+z,.1%}".format,
    "deviations": "{:+z.1f}".format,
}


class Key(NamedTuple):
    """An entry of a legend. The page draws those, since they must wrap on a phone."""

    label: str
    colour: str
    dash: Sequence[int] | None = None  # of a line; otherwise it is an area
    opacity: float = 1.0


class Chart(NamedTuple):
    spec: Spec
    legend: Sequence[Key] = ()


class Figure(NamedTuple):
    title: str
    note: str
    chart: Chart
    wide: bool = False


class TableBlock(NamedTuple):
    title: str
    note: str
    headers: Sequence[str]
    numeric: Sequence[bool]
    rows: Sequence[Sequence[str]]
    total: bool = False  # the last row is one
    wide: bool = False

    @property
    def folded(self) -> bool:
        return len(self.rows) > _OPEN_ROWS


Blocks = Iterator[Figure | TableBlock]


class PageSection(NamedTuple):
    title: str
    blocks: Sequence[Figure | TableBlock]
    note: str = ""


def filled(parts: Mapping[str, Iterable[Figure | TableBlock]], notes: Mapping[str, str] = {}) -> list[PageSection]:
    """The sections that have something to show."""
    listed = {title: list(blocks) for title, blocks in parts.items()}
    return [PageSection(title, blocks, notes.get(title, "")) for title, blocks in listed.items() if blocks]


def table(
    title: str,
    rows: Sequence[Mapping[str, Any]],
    columns: Iterable[str],
    note: str = "",
    *,
    rest: str = "",
    limit: int = TABLE_ROWS,
    total: bool = False,
    wide: bool = False,
    places: int | None = None,
) -> TableBlock:
    """Some columns of rows as text, with all amounts to the same places. `rest` names the file with every row."""
    names, shown = list(columns), rows[:limit]
    if "tail" in names:  # wherever a tail stands beside a reserve, so does their sum
        names.insert(names.index("tail") + 1, "total")
        shown = [{**row, "total": headline.total(row)} for row in shown]
    if len(rows) > limit:
        note = f"{note} Only the first {limit:,} of {len(rows):,} rows are shown; all are in {rest}.".strip()
    # The middle row sets the places, so that one estimate that has blown up does not round the others away.
    sizes = sorted(filter(None, (max((abs(row[n] or 0) for n in names if n in _AMOUNTS), default=0) for row in shown)))
    places = decimals(sizes[(len(sizes) - 1) // 2 :][:1]) if places is None else places
    headers = [_HEADERS.get(name, name.replace("_", " ").capitalize()) for name in names]
    numeric = [name.endswith("interval") or not any(isinstance(row[name], str) for row in shown) for name in names]
    cells = [[_cell(row, name, places) for name in names] for row in shown]
    width = sum(max(map(len, column)) + 2 for column in zip(headers, *cells, strict=True))
    return TableBlock(title, note, headers, numeric, cells, total, wide or width > _HALF_PAGE)


def sensitivity(rows: Sequence[Row], what: str, closed: bool) -> TableBlock:
    columns, note = ["shift", "reserve", "change"], f"{what} with the shift added to every rate."
    if closed:
        columns += ["tail", "total_change"]
        note += " After the horizon the tail keeps the technical interest."
    return table("Sensitivity to interest", rows, columns, note)


def facts(title: str, given: Mapping[str, str]) -> TableBlock:
    return TableBlock(
        title, "", [], [False, False], [[name, clipped(text, 600)] for name, text in given.items() if text]
    )


def _cell(row: Mapping[str, Any], name: str, places: int) -> str:
    if name == "interval":
        return span(row["lower"], row["upper"], places)
    if name == "rate_interval":
        return MISSING if row["lower"] is None else f"{rate(row['lower'])} to {rate(row['upper'])}"
    value = row[name]
    if value is None:
        return MISSING
    if isinstance(value, str):
        return clipped(value, 700 if name in ("message", "changes") else 200)
    if name in _AMOUNTS:
        return amount(value, places, signed=name in ("change", "total_change", "difference", "ten_percent_more"))
    if name in _FORMS:
        return _FORMS[name](value)
    if name in ("time", "horizon"):
        return years(value)
    if name == "shift":
        return f"{value * 100:+g}%" if value else "none"
    return f"{value:,}" if isinstance(value, int) else amount(value)
