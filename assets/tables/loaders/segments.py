"""The segments, from the warehouse."""

from collections.abc import Sequence
from typing import Any

from scaledflow.assets.config.fields import are_dates
from scaledflow.assets.engine.run import Run
from scaledflow.assets.tables.loaders.layout import sql_context
from scaledflow.estimators.basis.entries import band_names


def label_context(run: Run) -> dict[str, Any]:
    section = run.settings.valuation
    bands = {f"segment_{section.segment_by.index(name)}": _bands(edges) for name, edges in section.bands.items()}
    return sql_context(run) | {"bands": bands}


def segment_context(run: Run) -> dict[str, Any]:
    return label_context(run) | {"quarantined": bool(run.details("rejected")["policies"])}


def segment_names(run: Run) -> list[str]:
    return [name for (name,) in run.warehouse.execute("select name from segments order by segment").fetchall()]


def _bands(edges: Sequence[Any]) -> list[tuple[str, str]]:
    """Each band's upper edge in SQL, and its name. A band includes its lower edge."""
    kind = "date" if are_dates(edges) else "double"
    return list(zip([f"'{edge}'::{kind}" for edge in (*edges, "infinity")], band_names(edges), strict=True))
