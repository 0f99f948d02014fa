"""What a publisher's layout is turned into."""

from collections.abc import Sequence
from dataclasses import dataclass, field

Grid = Sequence[Sequence[object]]
"""The cells of a sheet or a text, from its first row and column. Rows may differ in length."""


@dataclass(frozen=True)
class Published:
    headers: list[str]
    rows: list[tuple[int, list[object]]]  # each with its row in the file, which several may share
    notes: list[str]
    doubts: list[str] = field(default_factory=list)
    power: int | None = None  # of ten: a rate is its cell over this power, if the layout says so
    forces: Sequence[str] = ()  # headers of central rates, which are no probabilities


def text_at(cells: Sequence[object], at: int) -> str:
    """A cell as text, in which a whole number has no decimals."""
    cell = cells[at] if at < len(cells) else ""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip()
