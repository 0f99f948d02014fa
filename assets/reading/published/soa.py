"""The Society of Actuaries' tables, as XTbML or as the CSV and workbook that its site exports."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from scaledflow.assets.reading.formats.markup import LINE, parse_xml
from scaledflow.assets.reading.published.layout import Grid, Published, text_at
from scaledflow.assets.reading.values.form import YEARS, AmbiguityError
from scaledflow.assets.reading.values.headers import key
from scaledflow.estimators.errors import InputError

CORNER = "row\\column"
_NO_PROBABILITIES = re.compile(r"projection scale|selection factors|claim cost", re.IGNORECASE)

_Cells = dict[tuple[int, ...], tuple[int, object]]  # by its place on each axis: the row in the file, and the rate


@dataclass
class _Block:
    """One of a file's tables."""

    description: str = ""
    scaling: str = ""
    axes: list[str] = field(default_factory=list)
    cells: _Cells = field(default_factory=dict)

    def add(self, places: list[str], row: int, rate: object, label: str) -> None:
        if len(places) != len(self.axes) or not all(re.fullmatch(r"\d{1,4}", place, re.ASCII) for place in places):
            shown, axes = ", ".join(places), " and ".join(self.axes)
            raise InputError(f"{label}, row {row}: '{shown[:60]}' is not a whole {axes}. Correct or remove the row.")
        if (cell := tuple(map(int, places))) in self.cells:
            raise InputError(f"{label}, row {row}: it is a duplicate of row {self.cells[cell][0]}. Keep one.")
        self.cells[cell] = row, rate


def read_xtbml(content: bytes, label: str, wanted: str | None) -> Published:
    root = parse_xml(content, label)
    if root.tag != "XTbML":
        raise InputError(f"{label} is XML or HTML, but not XTbML. Give the table as XTbML or CSV.")
    blocks = []
    for table in root.iter("Table"):
        axes = list(table.iter("AxisDef"))
        names = [_axis(axis.get("id") or axis.findtext("AxisName", "")) for axis in axes]
        block = _Block(table.findtext(".//TableDescription", ""), table.findtext(".//ScalingFactor", ""), names)
        for places, cell in (found for values in table.iter("Values") for found in _rates(values, [], len(axes))):
            # An axis with one value is declared, and left out of the nesting.
            places += [axis.findtext("MinScaleValue", "").strip() for axis in axes[len(places) :]]
            block.add(places, int(cell.attrib[LINE]), (cell.text or "").strip(), label)
        blocks.append(block)
    return _joined(blocks, label, root.findtext(".//TableName", ""), root.findtext(".//ContentType", ""), wanted)


def _axis(name: str) -> str:
    """Some published tables misspell duration."""
    return "duration" if key(name).startswith("du") else key(name)


def _rates(parent: Element, places: list[str], depth: int) -> Iterator[tuple[list[str], Element]]:
    for child in parent:
        within = [*places, child.attrib["t"].strip()] if "t" in child.attrib else places
        if child.tag == "Y" and (child.text or "").strip():
            yield list(within), child
        elif child.tag == "Axis" and depth >= 0:
            yield from _rates(child, within, depth - 1)


def read_soa_grid(grid: Grid, label: str, wanted: str | None) -> Published | None:
    if not any(key(text_at(cells, 0)) == CORNER for cells in grid):
        return None
    blocks, about, block, across = list[_Block](), dict[str, str](), _Block(), list[str]()
    for row, cells in enumerate(grid, 1):
        first, *rest = (text_at(cells, at) for at in range(max(len(cells), 2)))
        name = key(first).rstrip(": ")
        if name.startswith("table #"):
            block, across = _Block(), []
        elif name == CORNER:
            across = rest
            axes = block.axes or ["age", "duration"][: len(list(filter(None, rest)))]
            blocks.append(block := _Block(block.description, block.scaling, axes))
        elif across and first:
            for at, rate in enumerate(rest):
                places = [first, text_at(across, at)][: len(block.axes) + bool(at)]
                if rate:
                    block.add(places, row, cells[at + 1], label)
        elif name.endswith("->id"):
            block.axes = [_axis(axis) for axis in rest if axis]
        elif name == "scaling factor":
            block.scaling = rest[0]
        elif name == "table description":
            block.description = rest[0]
        else:
            about[name] = rest[0]
    return _joined(blocks, label, about.get("table name", ""), about.get("content type", ""), wanted)


def _joined(blocks: list[_Block], label: str, name: str, content: str, wanted: str | None) -> Published:
    """One of the tables, or a select table with its ultimate rates."""
    numbered = {str(number): block for number, block in enumerate(blocks, 1)}
    notes, doubts = [f"It is the Society of Actuaries' layout of '{' '.join(name.split())[:120]}'."], []
    if wanted in numbered:
        blocks = [numbered[wanted]]
    if not blocks or not all(block.cells for block in blocks):
        raise InputError(f"{label} has a table with no rates. Download it again.")
    is_select = blocks[0].axes == ["age", "duration"]
    has_ultimate = is_select and len(blocks) == 2 and _is_ultimate(blocks[1])
    if (wanted and wanted not in numbered) or len(blocks) > 1 + has_ultimate:
        choices = "".join(f'\n  table = "{n}": {" ".join(b.description.split())[:200]}' for n, b in numbered.items())
        raise AmbiguityError(
            f"{label} has {len(blocks)} tables. Set one beside path:{choices}", "table", list(numbered)
        )
    if _NO_PROBABILITIES.search(content):
        doubts.append(f"{label} says that it holds '{content}', and is read as probabilities; give it under [lookups].")
    axes, cells = blocks[0].axes, blocks[0].cells
    if "duration" in axes:
        at = axes.index("duration")
        if min(place[at] for place in cells) > 0:
            cells = {(*place[:at], place[at] - 1, *place[at + 1 :]): cell for place, cell in cells.items()}
            notes.append("Its year 1 is the duration 0.")
    if is_select:
        # British tables give q[x-t]+t in the row of the attained age x.
        is_attained = "[x-t]" in blocks[0].description.replace(" ", "")
        notes.append(f"Its select rates are by {'attained age' if is_attained else 'age at issue'}.")
        cells = cells if is_attained else {(age + years, years): cell for (age, years), cell in cells.items()}
        if has_ultimate:
            cells = _with_ultimate(cells, {place[0]: cell for place, cell in blocks[1].cells.items()})
        elif not wanted:
            doubts.append(
                f"{label} has select rates and no ultimate ones, so its last duration goes on for ever; "
                'if that is meant, set table = "1" beside path.'
            )
    rows = [(row, [*place, rate]) for place, (row, rate) in cells.items()]
    return Published([*axes, "qx"], rows, notes, doubts, _power(blocks, label))


def _is_ultimate(block: _Block) -> bool:
    return block.axes in (["age"], ["age", "duration"]) and len({place[1:] for place in block.cells}) == 1


def _with_ultimate(select: _Cells, ultimate: dict[int, tuple[int, object]]) -> _Cells:
    """A life goes on at the ultimate rates after its last select one, also where its row ends early."""
    period = min(max(years for _, years in select) + 1, YEARS)
    last = {age - years: years for age, years in sorted(select)}
    later = ((issue + years, years) for issue, end in last.items() for years in range(end + 1, period))
    filled = {(age, years): ultimate[age] for age, years in later if age in ultimate}
    return select | filled | {(age, period): cell for age, cell in ultimate.items()}


def _power(blocks: list[_Block], label: str) -> int | None:
    """A scaling factor of 3 says that the rates are per thousand. Some tables are so without saying it."""
    factors = {block.scaling.strip().lstrip("+-") or "0" for block in blocks}
    if len(factors) > 1 or not re.fullmatch(r"\d", factor := factors.pop(), re.ASCII):
        raise InputError(f"{label}: its tables need one scaling factor, a power of ten from 0 to 9. Correct it.")
    return int(factor) or None
