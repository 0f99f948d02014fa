"""How the inputs were read, where that is more than any plain file would have had said of it."""

import re

from scaledflow.assets.engine.run import Run
from scaledflow.assets.tables.loaders.layout import reading_notes
from scaledflow.assets.tables.loaders.rates import rate_notes

_ROUTINE = re.compile(
    r"^(Text is UTF|The (delimiter|sheet|table) is|The decimal mark is a point|Dates have the year first).*"
    r"|(^.*: | )It (runs from|has the ages) .*"
)


def read_as(run: Run) -> list[str]:
    notes = (_ROUTINE.sub("", note) for note in (*reading_notes(run), *rate_notes(run)))
    return [note for note in dict.fromkeys(notes) if note]
