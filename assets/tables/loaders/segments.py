"""The segments, from the warehouse."""

from collections.abc import Sequence
from typing import Any

from scaledflow.assets.config.fields import are_dates
from scaledflow.assets.config.wording import has_own_terms
from scaledflow.assets.engine.run import Run
from scaledflow.assets.tables.loaders.layout import sql_context
from scaledflow.estimators.arrays import Map
from scaledflow.estimators.basis.entries import band_names

SPELLS_A_THREAD, OWN_SPELLS_A_THREAD = 5_000, 500  # a spell on its own terms is more work
"""A smaller segment is mostly Python, where threads that fight for the interpreter take longer than one alone."""


def label_context(run: Run) -> dict[str, Any]:
    section = run.settings.valuation
    bands = {f"segment_{section.segment_by.index(name)}": _bands(edges) for name, edges in section.bands.items()}
    return sql_context(run) | {"bands": bands}


def segment_context(run: Run) -> dict[str, Any]:
    return label_context(run) | {"quarantined": bool(run.details("rejected")["policies"])}


def segment_names(run: Run) -> list[str]:
    return [name for (name,) in run.warehouse.execute("select name from segments order by segment").fetchall()]


def over_segments(run: Run) -> Map:
    """Side by side where that pays, and else in turn."""
    spells = run.warehouse.value("select avg(spells) from profile") or 0
    least = OWN_SPELLS_A_THREAD if has_own_terms(run.settings) else SPELLS_A_THREAD
    return run.map if run.is_sharded or spells >= least else map


def _bands(edges: Sequence[Any]) -> list[tuple[str, str]]:
    """Each band's upper edge in SQL, and its name. A band includes its lower edge."""
    kind = "date" if are_dates(edges) else "double"
    return list(zip([f"'{edge}'::{kind}" for edge in (*edges, "infinity")], band_names(edges), strict=True))
