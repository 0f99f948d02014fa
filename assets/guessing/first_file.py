"""For `init`: look at a data file, and write a valuation file to start from in which every guess is marked."""

import datetime as dt
import json
import math
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb

from scaledflow.assets.config.settings import PER_YEAR
from scaledflow.assets.guessing.columns import Casting, Guess, guess_layout, profile_columns
from scaledflow.assets.reading import Column, Format, Source, open_source
from scaledflow.assets.reading.formats.typed import connect
from scaledflow.assets.reading.values.cells import BLANK_WORDS
from scaledflow.assets.reading.values.form import AmbiguityError, Kind
from scaledflow.assets.reading.values.headers import key
from scaledflow.estimators.errors import InputError

KINDS: dict[str, Kind] = {"policy": "id", "factor": "number", "size": "number", "duration": "number"}
KINDS |= dict.fromkeys(["state", "status", "from", "to"], "label")
IN_FORCE = re.compile(r"in ?-?force.*|a[ck]ti(ve?|f|ef|vo)|alive|live|open|current|premium paying|en cours|i kraft|if")
CENSORED = re.compile(r"(right.)?cens(ored|or|\.)?|end of (study|observation)")
PAID_UP = re.compile(r"paid.?up|free.?policy|fripolice|beitragsfrei|premievrij|r[eé]duit|reduced.*")
DEATH = re.compile(r"dea(d|th)|died|claim|død|tod|décès")
EXIT = re.compile(r"surr|lapse|cancel|matur|expir|termin")


@dataclass
class Graph:
    """The model that the histories show."""

    initial: Guess
    transitions: dict[str, list[str]]
    renamed: dict[str, Guess] = field(default_factory=dict)
    entered: dict[str, Guess] = field(default_factory=dict)


def guess_valuation(data: Path, destination_folder: Path, form: Format) -> str:
    """The text of a valuation file for `data`, with its path relative to `destination_folder`."""
    doubts: list[AmbiguityError] = []
    while True:
        # An ambiguous file is explored under its first reading, and the choice is left to the user.
        trial = form.model_copy(update={doubt.setting: doubt.choices[0] for doubt in doubts})
        try:
            with TemporaryDirectory(prefix="scaledflow-") as scratch, connect(Path(scratch)) as con:
                cast = profile_columns(con, data, trial, Path(scratch))
                layout = guess_layout(cast)
                source = _load(con, data, cast, layout.value, trial, Path(scratch))
                graph = _census_graph(con, cast, source) if layout.value == "census" else _graph(con, layout.value)
                lines = [
                    f"# A valuation of {_text(data.name)}. Check each line marked GUESS, and write your contract.",
                    *(f"# {_one_line(note)}" for note in source.notes if not doubts),
                    *_as_of(con, source),
                    *_data(data, destination_folder, form, doubts, layout),
                    *_rest(con, cast, source, graph),
                ]
                return "\n".join(lines) + "\n"
        except AmbiguityError as doubt:
            if getattr(trial, doubt.setting) is not None:
                raise
            doubts.append(doubt)


def _load(
    con: duckdb.DuckDBPyConnection, data: Path, cast: Casting, layout: str, form: Format, scratch: Path
) -> Source:
    columns = [Column(part, guess.value, KINDS.get(part, "time")) for part, guess in cast.parts.items()]
    if layout == "census":
        # A column that is filled for only some policies may say when they entered a state.
        is_dated = cast.profiles.get("exit", cast.profiles["status"]).is_date
        columns += [
            Column(f"entered_{at}", profile.header, "time")
            for at, profile in enumerate(cast.spare)
            if 0 < profile.filled < cast.rows
            and (profile.is_date if is_dated else profile.is_time and PAID_UP.search(key(profile.header)))
        ]
    source = open_source(con, [data], columns, form, scratch)
    con.execute(f"create table histories as {source.query}")
    return source


def _labels(con: duckdb.DuckDBPyConnection, *columns: str) -> dict[str, str]:
    """Each label's commonest spelling, by its lower case, the commonest label first."""
    labels = " union all ".join(f'select "{column}" as label from histories' for column in columns)
    query = f"select lower(label), mode(label) from ({labels}) group by 1 order by count(*) desc, 1"
    return {lower: label for lower, label in con.execute(query).fetchall() if lower and lower not in BLANK_WORDS}


def _graph(con: duckdb.DuckDBPyConnection, layout: str) -> Graph:
    if layout == "events":
        labels = _labels(con, "state")
        pairs = 'select lag(state) over (partition by policy order by "time", "row") as j, state as k from histories'
    else:
        labels = _labels(con, "from", "to")
        pairs = 'select "from" j, "to" k from histories union all select null, arg_min("from", start) from histories'
        pairs += " group by policy"
    counts = con.execute(f"select lower(j), lower(k) from ({pairs}) group by all order by count(*) desc, 1, 2")
    jumps = counts.fetchall()
    states = {lower: label for lower, label in labels.items() if not CENSORED.fullmatch(lower)}
    renamed = {
        label: Guess("censored", "its name suggests that observation ends")
        for lower, label in labels.items()
        if lower not in states and lower != "censored"
    }
    transitions: dict[str, list[str]] = {}
    for j, k in jumps:
        if j in states and k in states and j != k:
            transitions.setdefault(states[j], []).append(states[k])
    initial = next((states[k] for j, k in jumps if j is None and states.get(k) in transitions), None)
    if initial is None:
        raise _no_jumps()
    return Graph(Guess(initial, "most histories begin in it"), {initial: []} | transitions, renamed)


def _census_graph(con: duckdb.DuckDBPyConnection, cast: Casting, source: Source) -> Graph:
    labels = _labels(con, "status")
    end = "exit" if "exit" in source.types else "duration"
    query = f"select lower(status), avg(({end} is null or {end} = (select max({end}) from histories))::int)"
    still_open = dict(con.execute(f"{query} from histories group by 1").fetchall())
    in_force = [lower for lower in labels if IN_FORCE.fullmatch(lower) or CENSORED.fullmatch(lower)]
    why = "its name suggests a policy in force"
    unknown = [lower for lower in labels if not (PAID_UP.fullmatch(lower) or DEATH.search(lower) or EXIT.search(lower))]
    if unknown and not in_force:
        in_force = [max(unknown, key=lambda lower: round(still_open[lower], 1))]
        why = "its policies are the most often open at the end"
    graph = Graph(Guess("active", "every policy is taken to begin in force"), {})
    graph.renamed = {labels[lower]: Guess("active", why) for lower in in_force if lower != "active"}
    others = {lower: label for lower, label in labels.items() if lower not in in_force}
    if not others:
        raise _no_jumps()
    graph.transitions["active"] = list(others.values())

    for name in (name for name in source.types if name.startswith("entered_")):
        query = f"select lower(status), avg(({name} is not null)::int) from histories group by 1"
        filled = dict(con.execute(query).fetchall())
        for lower, label in sorted(others.items(), key=lambda item: not PAID_UP.fullmatch(item[0])):
            is_transient = still_open[lower] > 0.5 or PAID_UP.fullmatch(lower)
            later = [state for other, state in others.items() if other != lower and filled[other]]
            is_theirs = filled[lower] > 0.99 and all(filled[other] < 0.5 for other in in_force)
            if is_transient and is_theirs and later and label not in graph.entered:
                header = cast.spare[int(name.removeprefix("entered_"))].header
                graph.entered[label] = Guess(header, "every policy in this state has a time there")
                graph.transitions[label] = later
                break
    return graph


def _no_jumps() -> InputError:
    return InputError("No policy seems to change its state, so there is no model to guess. Name the column of states.")


def _as_of(con: duckdb.DuckDBPyConnection, source: Source) -> list[str]:
    dated = [f'"{name}"' for name, held in source.types.items() if held == "date"]
    if dated in ([], ['"issue"']):
        return []
    days = f"select unnest([{', '.join(dated)}])::date as day from histories"
    [(latest,)] = con.execute(f"select max(day) from ({days}) where day <= ?", [dt.date.today()]).fetchall()
    return ["", _guess(f"as_of = {latest or dt.date.today()}", "the latest past date; give the date of the extract")]


def _data(data: Path, folder: Path, form: Format, doubts: list[AmbiguityError], layout: Guess) -> list[str]:
    try:
        path = Path(os.path.relpath(data.resolve(), folder.resolve()))
    except ValueError:  # another drive
        path = data.resolve()
    lines = ["", "[data]", f"path = {_text(path.as_posix())}"]
    lines += [f"{name} = {_text(value)}" for name, value in form.model_dump(exclude_none=True).items()]
    for doubt in doubts:
        lines.append(f"# GUESS: none made, so remove the # from one line below. {_one_line(str(doubt))}")
        lines += [f"# {doubt.setting} = {_text(choice)}" for choice in doubt.choices]
    return [*lines, _guess(f"layout = {_text(layout.value)}", layout.why)]


def _span(con: duckdb.DuckDBPyConnection, cast: Casting, source: Source) -> tuple[Guess | None, float]:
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


def _rest(con: duckdb.DuckDBPyConnection, cast: Casting, source: Source, graph: Graph) -> list[str]:
    unit, years = _span(con, cast, source)
    lines = [_guess(f"time_unit = {_text(unit.value)}", unit.why)] if unit else []
    lines += ["", "[data.columns]  # our name = your header", *_assignments(cast.parts)]
    if sizes := [profile for profile in cast.spare if profile.numbers > 0.8 and profile.suggests("size")]:
        lines += (
            [] if "size" in cast.parts else [f"# size = {_text(sizes[0].header)}  # if payments are per unit of it"]
        )
    if graph.renamed:
        lines += ["", '[data.states]  # your label = our state, or "censored"', *_assignments(graph.renamed)]
    if graph.entered:
        lines += ["", "[data.entered]  # state = the column of its time of entry", *_assignments(graph.entered)]

    lines += ["", "[model]", _guess(f"initial = {_text(graph.initial.value)}", graph.initial.why)]
    lines += _scaling(con, source, graph)
    lines += ["", "[model.transitions]  # a state that is not listed on the left is absorbing"]
    lines += [_guess(f"{_key(j)} = {_text(ks)}", "the jumps in the data") for j, ks in graph.transitions.items()]

    exits = graph.transitions[graph.initial.value]
    target = next((state for state in exits if DEATH.search(state.lower())), exits[0])
    lines += [
        "",
        "# GUESS: a placeholder contract. Replace it with yours: benefits are positive and premiums negative.",
        "[[payments]]",
        'name = "placeholder benefit"',
        f"from = {_text(graph.initial.value)}",
        f"to = {_text(target)}",
        "amount = 1",
        "",
        "# [[payments]]",
        '# name = "premium"',
        f"# state = {_text(graph.initial.value)}",
        "# amount = -0.01",
        "# per_year = 1",
        "# in_advance = true",
        "",
        "[valuation]",
        _guess(f"horizon = {max(1, min(100, math.floor(years)))}", "the whole years that the data cover"),
        _guess("interest = 0.0", 'no discounting; give an annual effective rate, or curve = "spot.csv"'),
    ]
    if "date" in source.types.values():
        lines.append("# in_force = true  # to value each policy in force at as_of, and not only one at issue")
    if segments := [profile.header for profile in cast.spare if 1 < profile.distinct <= 12 and not profile.is_time]:
        lines.append(f"# segment_by = {_text(segments[:1])}  # to estimate groups apart")
    return lines


def _scaling(con: duckdb.DuckDBPyConnection, source: Source, graph: Graph) -> list[str]:
    later = [state for state in graph.transitions if state != graph.initial.value]
    if not later:
        return []
    if "factor" in source.types:
        state = next(name for name in ("state", "from", "status") if name in source.types)
        seen = {
            lower
            for (lower,) in con.execute(f'select distinct lower("{state}") from histories where factor <> 1').fetchall()
        }
        if scaled := [state for state in later if state.lower() in seen]:
            return [
                _guess(f"scaled_states = {_text(scaled)}", "their policies have a factor other than 1"),
                _guess('factor = "recorded"', "the data have a column of factors"),
            ]
    return [
        "# GUESS: no state is scaled. If payments are scaled on entry into one, remove the # from both lines.",
        f"# scaled_states = {_text(later)}",
        '# factor = 0.5  # or "recorded", or "technical" with a [technical_basis]',
    ]


def _assignments(guesses: dict[str, Guess]) -> list[str]:
    return [_guess(f"{_key(name)} = {_text(guess.value)}", guess.why) for name, guess in guesses.items()]


def _guess(line: str, why: str) -> str:
    return f"{line:<38}  # GUESS: {why}"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _text(name)


def _text(value: str | int | list[str]) -> str:
    """As TOML, which reads what JSON writes but for one control character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f]", " ", text)
