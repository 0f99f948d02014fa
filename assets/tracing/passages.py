"""What a trace is made of."""

from typing import Any, NamedTuple


class Passage(NamedTuple):
    """A sentence, and the rows that it speaks of."""

    text: str
    rows: list[dict[str, Any]]
