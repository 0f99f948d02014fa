"""What the XML of an .xlsx file says, and calamine does not pass on."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from scaledflow.assets.reading.formats.markup import parse_xml
from scaledflow.assets.reading.formats.text import check_unpacked
from scaledflow.estimators.errors import InputError

MAX_WORKBOOK_BYTES = 2 * 2**30
MAX_CELLS = 100_000_000
UNCALCULATED = "#UNCALCULATED!"


def sheet_xml(path: Path, label: str) -> dict[str, bytes]:
    """The XML of each sheet of an .xlsx file. Reading it also verifies its checksum."""
    if not zipfile.is_zipfile(path):
        return {}
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        check_unpacked(label, path.stat().st_size, unpacked, MAX_WORKBOOK_BYTES)
        if damaged := archive.testzip():
            raise zipfile.BadZipFile(f"bad checksum of {damaged}")
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        links = parse_xml(archive.read("xl/_rels/workbook.xml.rels"), label)
        members = {link.attrib["Id"]: link.attrib["Target"].removeprefix("/").removeprefix("xl/") for link in links}
        return {
            sheet.attrib["name"]: archive.read(f"xl/{members[link]}")
            for sheet in parse_xml(archive.read("xl/workbook.xml"), label).iter("sheet")
            if (link := sheet.get("id")) in members
        }


def check_extent(xml: bytes, label: str) -> None:
    """Calamine sets memory aside for the whole rectangle, so one stray cell far away could exhaust it."""
    far = set(re.findall(rb' r="([A-Z]{2,3})\d+"[^>/]*>', xml))
    width = max((_position(letters.decode()) + 1 for letters in far), default=26)
    height = max(map(int, re.findall(rb'row r="(\d+)"[^>]*(?<!/)>', xml)), default=0)
    if width * height > MAX_CELLS:
        raise InputError(
            f"{label} spans more than the limit of {MAX_CELLS:,} cells. Delete stray cells, or export CSV."
        )


def error_cells(xml: bytes) -> Iterator[tuple[int, int, str]]:
    """Cells such as #REF!, and formulas never calculated. Calamine reads them as blank, which has a meaning."""
    if not re.search(rb"""t=["']e["']|[<:]f[ >]""", xml):
        return
    for cell in re.finditer(rb"<(?:\w+:)?c ([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>", xml, re.DOTALL):
        attributes, content = cell[1].decode().replace("'", '"'), cell[2].decode()
        value = re.search(r"[<:]v>([^<]+)<", content)
        uncalculated = not value and 't="str"' not in attributes and re.search(r"[<:]f[ >]", content)
        if ('t="e"' in attributes or uncalculated) and (place := re.search(r'\br="([A-Z]+)(\d+)"', attributes)):
            yield int(place[2]) - 1, _position(place[1]), value[1] if value else UNCALCULATED


def from_1904(path: Path) -> bool:
    """Calamine heeds this only in cells that are formatted as dates."""
    with zipfile.ZipFile(path) as archive:
        return bool(re.search(rb"""date1904=["'](1|true)""", archive.read("xl/workbook.xml")))


def hidden_rows(xml: bytes) -> set[int]:
    """By a filter, by hand, or in a folded group."""
    tags = re.findall(rb"""<(?:\w+:)?row [^>]*\bhidden=["'](?:1|true)[^>]*>""", xml) if b"hidden=" in xml else []
    return {int(row[1]) for tag in tags if (row := re.search(rb""" r=["'](\d+)""", tag))}


def _position(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters))) - 1
