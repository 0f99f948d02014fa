"""For `init`: a `[[basis]]` entry for each jump, with no more cells than its jumps can fill."""

from collections.abc import Collection

import duckdb
import numpy as np

from scaledflow.assets.guessing.lines import guessed, toml
from scaledflow.assets.guessing.states import DEATH, Graph
from scaledflow.assets.guessing.terms import Terms

_JUMPS_IN_A_CELL, _MOST_BANDS = 100, 6
_CREDIBILITY = 100  # jumps, which give a rate to about a tenth
_MAKEHAM = "0.0005 + 0.00003 * 1.1 ** attained_age"


def list_jumps(con: duckdb.DuckDBPyConnection, as_of: str, term: str | None) -> None:
    """The table `jumps`, from `events`. `term` is SQL over `histories`."""
    within = f'(select policy, min({term}) as term from events join (select "row", term from histories) using ("row")'
    query = f"""
        create or replace table jumps as
        with changes as (
            select *, lag(state ignore nulls) over (partition by policy order by position) as origin from events
            qualify state is not null and state is distinct from origin
        )
        select origin, state as target, years as duration,
            years - lag(years) over (partition by policy order by position) as in_state
        from changes {f"join {within} group by policy) using (policy)" if term else ""}
        qualify origin is not null and day <= ?::date {"and years < term - 0.01" if term else ""}
    """
    con.execute(query, [as_of])


def unseen_entries(con: duckdb.DuckDBPyConnection) -> set[str]:
    """The states that some policy is found in, at first or after a gap, without being seen to enter."""
    query = """
        select distinct state from events
        window own as (partition by policy order by position)
        qualify state is not null and lag(state) over own is null and lag(day) over own is distinct from day
    """
    return {state for (state,) in con.execute(query).fetchall()}


def basis_lines(con: duckdb.DuckDBPyConnection, graph: Graph, terms: Terms, unseen: Collection[str]) -> list[str]:
    lines = ["", "# The force of each jump, estimated in cells. A cell with fewer jumps than full_credibility leans on"]
    lines.append("# the entry's force, or else on all its cells together. The last band goes on past the data.")
    for origin, targets in graph.transitions.items():
        clock = "duration" if origin == graph.initial.value or origin in unseen else "in_state"
        for target in targets:
            query = f"select {clock} from jumps where origin = ? and target = ?"
            times = [time for (time,) in con.execute(query, [origin, target]).fetchall()]
            lines += ["", "[[basis]]", f"from = {toml(origin)}", f"to = {toml(target)}"]
            lines += _keys(times, clock, terms, is_death=target in graph.exits(DEATH))
            lines.append(f"full_credibility = {_CREDIBILITY}")
    return lines


def _keys(times: list[float], clock: str, terms: Terms, is_death: bool) -> list[str]:
    seen, whole = f"the data have {len(times):,} of these jumps", "estimate_by = []"
    if is_death and terms.use_age():
        by = 'estimate_by = ["sex"]' if len(times) >= _JUMPS_IN_A_CELL and terms.use("sex") else whole
        return [guessed(f"force = {toml(_MAKEHAM)}", 'a made-up law; give table = "qx.csv"'), guessed(by, seen)]
    if not times:
        return [guessed("force = 0.001", "a made-up force"), guessed(whole, seen)]
    if not (edges := _edges(times, 1 if clock == "duration" else 0.25)):
        return [guessed(whole, seen)]
    bands = f"bands = {{ {clock} = [{', '.join(f'{edge:g}' for edge in edges)}] }}"
    return [guessed(f"estimate_by = {toml([clock])}", seen), guessed(bands, "each band has a like share of them")]


def _edges(times: list[float], grain: float) -> list[float]:
    """Round edges near the quantiles, but none that would leave a band with few jumps."""
    bands, ordered = min(len(times) // _JUMPS_IN_A_CELL, _MOST_BANDS), np.sort(times)
    edges, below = [], 0
    for quantile in (ordered[len(times) * n // bands] for n in range(1, bands)):
        edge = max(round(quantile / grain) * grain if quantile < 1 else round(quantile), grain)
        count = int(np.searchsorted(ordered, edge, "right"))
        if min(count - below, len(times) - count) >= _JUMPS_IN_A_CELL / 2:
            edges.append(float(edge))
            below = count
    return edges
