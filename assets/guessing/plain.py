"""For `init`: undo the conventions that would mislead a guess. A run finds them again by itself, and more strictly."""

import duckdb

from scaledflow.assets.guessing.columns import NO
from scaledflow.assets.reading import Source
from scaledflow.assets.storage.quoting import is_among

_ENDS = ("exit", "stop", "entered_")


def make_plain(con: duckdb.DuckDBPyConnection, source: Source, layout: str) -> None:
    """Rewrites the table `histories`."""
    for name, kind in source.types.items():
        if name.startswith("happened_"):
            entered = name.replace("happened", "entered")
            con.execute(f"update histories set {entered} = null where {is_among(f'lower({name})', NO)}")
        elif kind == "date" and name.startswith(_ENDS):
            con.execute(f"update histories set {name} = null where {name} > current_date + interval 20 year")
        elif name.startswith("entered_") and name.replace("entered", "happened") not in source.types:
            con.execute(f"update histories set {name} = null where {name} in (0, -1, 999, 9999)")
    if layout == "spells":
        _join_rows(con, source)


def _join_rows(con: duckdb.DuckDBPyConnection, source: Source) -> None:
    """A row may stop on the day before the next starts, and leave it to that row to say where the policy went."""
    is_dated, has_to = source.types["stop"] == "date", "to" in source.types
    meets = "next_start::date - stop::date in (0, 1)" if is_dated else "next_start = stop"
    con.execute(f"""
        create or replace table histories as
        select * replace (if({meets}, next_start, stop) as stop) {"" if has_to else ', next_state as "to"'}
        from (
            select *, lead(start) over own as next_start, lead("from") over own as next_state
            from histories
            window own as (partition by policy order by start, stop nulls last, "row")
        )
    """)


def has_factors_in_per_cent(con: duckdb.DuckDBPyConnection, source: Source) -> bool:
    query = "select median(factor) > 5 and max(factor) < 1000 from histories where factor not in (0, 1)"
    return "factor" in source.types and bool(con.execute(query).fetchall()[0][0])
