"""For `init`: guess the unit of time and the valuation date, from a rough table of what happened when."""

import datetime as dt
import math

import duckdb

from scaledflow.assets.config.settings import PER_YEAR
from scaledflow.assets.guessing.columns import NO, Casting, Guess
from scaledflow.assets.guessing.states import Graph
from scaledflow.assets.reading import Source
from scaledflow.assets.storage.quoting import is_among, literal

_LAST_DAYS, _MOST = 62, 0.9  # an extract is cut within two months, for nearly all its open policies


def guess_span(con: duckdb.DuckDBPyConnection, cast: Casting, source: Source) -> tuple[Guess | None, float]:
    """The unit of the times if they are numbers, and the longest history in years."""
    end = next(name for name in ("time", "stop", "exit", "duration") if name in source.types)
    if source.types[end] == "date":
        first = next(name for name in ("issue", "start", "time") if name in source.types)
        query = f'select date_diff(\'day\', min("{first}"), greatest(max("{first}"), max("{end}"))) from histories'
        return None, (con.execute(query).fetchall()[0][0] or 0) / PER_YEAR["days"]

    longest = con.execute(f'select max("{end}") from histories').fetchall()[0][0] or 0
    sold = 0
    if source.types.get("issue") == "date":
        sold = con.execute("select date_diff('year', min(issue), max(issue)) from histories").fetchall()[0][0] or 0
    if named := [unit for unit in PER_YEAR if unit[:-1] in cast.parts[end].value.lower()]:
        unit = Guess(named[0], "the header suggests it")
    elif sold > 1 and longest > 0:
        nearest = min(PER_YEAR, key=lambda unit: abs(math.log(longest / PER_YEAR[unit] / sold)))
        unit = Guess(nearest, f"the longest time is {longest:g}, and the issue dates span {sold} years")
    else:
        fitting = "years" if longest <= 100 else "months" if longest <= 1200 else "days"
        unit = Guess(fitting, f"the longest time is {longest:g}; or years, quarters, months, days")
    return unit, longest / PER_YEAR[unit.value]


def list_events(con: duckdb.DuckDBPyConnection, source: Source, layout: str, graph: Graph, unit: Guess | None) -> None:
    """The table `events` of dated histories: each policy's days in order, with its state, null where it is censored.

    It checks nothing, and its years are only good to a day.
    """
    labels = {state: state for state in graph.states} | {label: to.value for label, to in graph.renamed.items()}
    meanings = " ".join(f"when lower({literal(a)}) then {literal(b)}" for a, b in labels.items() if b in graph.states)

    def state(column: str) -> str:
        return f'case lower("{column}") {meanings} end'

    if layout == "events":
        parts = [('"time"', state("state"))]
    elif layout == "spells":
        is_at_risk = is_among("lower(status)", NO) if "status" in source.types else "false"
        parts = [(f"if({is_at_risk}, null, stop)", state("to")), ("start", state("from"))]
    else:
        ended = f"if({is_among(state('status'), list(graph.transitions))}, null, {state('status')})"
        parts = [("0" if unit else "issue", literal(graph.initial.value))]
        parts += [(column, literal(name)) for name, column in graph.entry_columns.items()]
        parts += [("exit" if "exit" in source.types else "duration", ended)]
    policy, issue = ("policy" if layout != "census" else '"row"'), ("issue" if "issue" in source.types else "null")
    rows = " union all ".join(
        f'select {policy} as policy, {issue} as issue, {time} as "time", {label} as state, {n} as part, "row"'
        " from histories"
        for n, (time, label) in enumerate(parts)
    )
    issued, day = 'coalesce(min(issue) over own, min("time") over own)', '"time"'
    if unit:
        months = f'(12 * least("time" / {PER_YEAR[unit.value]}, 1000))'
        whole, following = (f"(issued + to_months(floor({months})::int + {more}))::date" for more in (0, 1))
        issued, day = "min(issue) over own", f"{whole} + floor({months} % 1 * ({following} - {whole}))::int"
    con.execute(f"""
        create or replace table events as
        select
            policy, "row", issued, state, ({day})::date as day, (({day})::date - issued) / 365.25 as years,
            row_number() over (partition by policy order by "time", part, "row") as position
        from (
            select *, ({issued})::date as issued from ({rows}) where "time" is not null
            window own as (partition by policy)
        )
    """)


def guess_as_of(con: duckdb.DuckDBPyConnection, graph: Graph, is_counted: bool) -> Guess:
    """The latest past date; but where the open histories all stop about then, the last day that they all reach."""
    today = dt.date.today()
    [(latest,)] = con.execute("select max(day) from events where day <= ?", [today]).fetchall()
    is_open = is_among("state", list(graph.transitions))
    query = f"""
        with ends as (
            select if(state is null or {is_counted}, day, null) as day
            from (select * from events qualify position = max(position) over (partition by policy))
            where state is null or {is_open}
        )
        select min(day), count(*) / (select count(*) from ends) from ends
        where day <= $today and day >= (select max(day) from ends where day <= $today) - {_LAST_DAYS}
    """
    [(reached, share)] = con.execute(query, {"today": today}).fetchall()
    if reached and share >= _MOST and reached < latest:
        return Guess(str(reached), "the last day that the open histories all reach; give the date of the extract")
    return Guess(str(latest or today), "the latest past date; give the date of the extract")


def longest_duration(con: duckdb.DuckDBPyConnection, as_of: str) -> float:
    [(days,)] = con.execute("select ?::date - min(issued) from events", [as_of]).fetchall()
    return float(days or 0) / PER_YEAR["days"]
