"""For `init`: guess the states and the jumps between them."""

import re
from dataclasses import dataclass, field

import duckdb

from scaledflow.assets.guessing.columns import NO, YES, Casting, Guess
from scaledflow.assets.reading import Source
from scaledflow.assets.reading.values.cells import BLANK_WORDS
from scaledflow.estimators.errors import InputError

IN_FORCE = re.compile(r"in ?-?force.*|a[ck]ti(ve?|f|ef|vo)|alive|live|open|current|premium paying|en cours|i kraft|if")
CENSORED = re.compile(r"(right.)?cens(ored|or|\.)?|end of (study|observation)")
PAID_UP = re.compile(r"paid.?up|free.?policy|fripolice|beitragsfrei|premievrij|r[eé]duit|reduced.*")
DEATH = re.compile(r"dea(d|th)|died|claim|død|tod|décès")
EXIT = re.compile(r"surr|lapse|cancel|matur|expir|termin")
MATURED = re.compile(r"matur|expir|ablauf|udløb")
_STILL_THERE = re.compile(r"\bcens|in ?force|active|alive")


@dataclass
class Graph:
    """The model that the histories show."""

    initial: Guess
    transitions: dict[str, list[str]]
    renamed: dict[str, Guess] = field(default_factory=dict)
    entered: dict[str, Guess] = field(default_factory=dict)
    entry_columns: dict[str, str] = field(default_factory=dict)  # the same, by their names in the table `histories`
    happened: dict[str, Guess] = field(default_factory=dict)

    @property
    def states(self) -> list[str]:
        return list(dict.fromkeys([*self.transitions, *(k for ks in self.transitions.values() for k in ks)]))

    @property
    def later(self) -> list[str]:
        """The transient states but the initial one."""
        return [state for state in self.transitions if state != self.initial.value]

    def exits(self, words: re.Pattern[str]) -> list[str]:
        """The absorbing states whose names hold one of the words."""
        return [state for state in self.states if state not in self.transitions and words.search(state.lower())]

    def origins(self, target: str) -> list[str]:
        return [state for state, targets in self.transitions.items() if target in targets]

    def end_at_term(self) -> None:
        """Under a term, reaching it is no jump."""
        for state in self.exits(MATURED):
            if [state] not in self.transitions.values():
                self.transitions = {j: [k for k in ks if k != state] for j, ks in self.transitions.items()}
                self.renamed[state] = Guess("censored", "its name suggests that the policy reached its term")


def guess_graph(con: duckdb.DuckDBPyConnection, cast: Casting, source: Source, layout: str) -> Graph:
    return _census_graph(con, cast, source) if layout == "census" else _graph(con, layout)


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
    is_coded = cast.profiles["status"].is_flag or cast.profiles["status"].is_whole
    if is_coded:
        code, why = _code_in_force(con, cast, end, list(labels))
        in_force = [code]
    elif unknown and not in_force:
        in_force = [max(unknown, key=lambda lower: round(still_open[lower], 1))]
        why = "its policies are the most often open at the end"
    graph = Graph(Guess("active", "every policy is taken to begin in force"), {})
    graph.renamed = {labels[lower]: Guess("active", why) for lower in in_force if lower != "active"}
    others = {lower: label for lower, label in labels.items() if lower not in in_force}
    if not others:
        raise _no_jumps()
    if is_coded and len(others) == 1:
        [(lower, label)] = others.items()
        others[lower] = "dead" if re.search("dea[dt]|died|alive|srv|surv", cast.profiles["status"].words) else "event"
        graph.renamed[label] = Guess(others[lower], "the other code; give it a name of your own")
    graph.transitions["active"] = list(others.values())
    if cast.flagged:
        _add_flagged_states(con, cast, graph)
        return graph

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
                graph.transitions[label], graph.entry_columns[label] = later, name
                break
    return graph


def _code_in_force(con: duckdb.DuckDBPyConnection, cast: Casting, end: str, codes: list[str]) -> tuple[str, str]:
    """With the reason. Survival data have 1 for the event and 0 for censoring, or else 2 and 1."""
    query = (
        f"select lower(status) from histories where status is not null group by 1 having count({end}) < count(*) / 2"
    )
    if unended := [code for (code,) in con.execute(query).fetchall() if code in codes]:
        return min(unended, key=codes.index), f"its policies have no {end}"
    if (ones := [code for code in codes if code in YES]) and _STILL_THERE.search(cast.profiles["status"].words):
        return ones[0], "the header suggests that this means no event"
    lowest = min(codes, key=lambda code: 0 if code in NO else 1 if code in YES else float(code))
    return lowest, "the lowest code means no event, as in survival data"


def _add_flagged_states(con: duckdb.DuckDBPyConnection, cast: Casting, graph: Graph) -> None:
    """Each may lead to an exit, and to any other that some policy enters no earlier."""
    exits = list(graph.transitions["active"])
    for at, (time, flag) in enumerate(cast.flagged):
        state = re.sub(r"(?i)[ ._]?time$|\.t$", "", time.header) or time.header
        graph.entered[state] = Guess(time.header, "it has a flag beside it")
        graph.happened[state], graph.entry_columns[state] = Guess(flag.header, "it holds 1 or 0"), f"entered_{at}"
    graph.transitions["active"] = [*graph.entered, *exits]
    for state, column in graph.entry_columns.items():
        follows = ", ".join(f"bool_or({other} >= {column})" for other in graph.entry_columns.values())
        [seen] = con.execute(f"select {follows} from histories").fetchall()
        later = [other for other, is_seen in zip(graph.entered, seen, strict=True) if is_seen and other != state]
        graph.transitions[state] = [*later, *exits]


def _no_jumps() -> InputError:
    return InputError("No policy seems to change its state, so there is no model to guess. Name the column of states.")
