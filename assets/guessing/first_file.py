"""For `init`: look at a data file, and write a valuation file to start from in which every guess is marked."""

import math
import os
import tomllib
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb

from scaledflow.assets.config.placeholder import placeholder_mark
from scaledflow.assets.guessing import contracts
from scaledflow.assets.guessing.basis import basis_lines, list_jumps, unseen_entries
from scaledflow.assets.guessing.columns import Casting, Guess, guess_layout, profile_columns
from scaledflow.assets.guessing.lines import assignments, guessed, one_line, toml, toml_key
from scaledflow.assets.guessing.plain import has_factors_in_per_cent, make_plain
from scaledflow.assets.guessing.states import PAID_UP, Graph, guess_graph
from scaledflow.assets.guessing.terms import guess_terms
from scaledflow.assets.guessing.times import guess_as_of, guess_span, list_events, longest_duration
from scaledflow.assets.reading import Column, Format, Source, open_source
from scaledflow.assets.reading.formats.typed import connect
from scaledflow.assets.reading.values.form import AmbiguityError, Kind
from scaledflow.assets.reading.values.headers import key
from scaledflow.estimators.errors import InputError

KINDS: dict[str, Kind] = {"policy": "id"}
KINDS |= dict.fromkeys(["factor", "size", "policies", "duration"], "number")
KINDS |= dict.fromkeys(["state", "status", "from", "to"], "label")


def guess_valuation(
    data: Path, destination_folder: Path, form: Format, product: contracts.Product | None = None
) -> str:
    """The text of a valuation file for `data`, with its path relative to `destination_folder`."""
    doubts: list[AmbiguityError] = []
    while True:
        # An ambiguous file is explored under its first reading, and the choice is left to the user.
        trial = form.model_copy(update={doubt.setting: doubt.choices[0] for doubt in doubts})
        try:
            with TemporaryDirectory(prefix="scaledflow-") as scratch, connect(Path(scratch)) as con:
                cast = profile_columns(con, data, trial, Path(scratch))
                layout = guess_layout(cast)
                load = partial(_load, con, data, cast, layout.value, trial, Path(scratch))
                source = load([])
                top, rest = _sections(con, cast, source, layout.value, load, product)
                lines = [
                    f"# A valuation of {toml(data.name)}. Check each line marked GUESS, and write your contract.",
                    *(f"# {one_line(note)}" for note in source.notes if not doubts),
                    "",
                    *top,
                    *_data(data, destination_folder, form, doubts, layout),
                    *rest,
                ]
                return "\n".join(lines) + "\n"
        except AmbiguityError as doubt:
            if getattr(trial, doubt.setting) is not None:
                raise
            doubts.append(doubt)


def _load(
    con: duckdb.DuckDBPyConnection,
    data: Path,
    cast: Casting,
    layout: str,
    form: Format,
    scratch: Path,
    more: Sequence[Column],
) -> Source:
    columns = [Column(part, guess.value, KINDS.get(part, "time")) for part, guess in cast.parts.items()]
    for at, (time, flag) in enumerate(cast.flagged):
        columns += [Column(f"entered_{at}", time.header, "time"), Column(f"happened_{at}", flag.header, "label")]
    if layout == "census" and not cast.flagged:
        # A column that is filled for only some policies may say when they entered a state.
        is_dated = cast.profiles.get("exit", cast.profiles["status"]).is_date
        columns += [
            Column(f"entered_{at}", profile.header, "time")
            for at, profile in enumerate(cast.spare)
            if 0 < profile.filled - profile.nevers < cast.rows
            and (profile.is_date if is_dated else profile.is_time and PAID_UP.search(key(profile.header)))
        ]
    source = open_source(con, [data], [*columns, *more], form, scratch)
    con.execute(f"create or replace table histories as {source.query}")
    make_plain(con, source, layout)
    return source


def _data(data: Path, folder: Path, form: Format, doubts: list[AmbiguityError], layout: Guess) -> list[str]:
    try:
        path = Path(os.path.relpath(data.resolve(), folder.resolve()))
    except ValueError:  # another drive
        path = data.resolve()
    lines = ["", "[data]", f"path = {toml(path.as_posix())}"]
    lines += [f"{name} = {toml(value)}" for name, value in form.model_dump(exclude_none=True).items()]
    for doubt in doubts:
        lines.append(f"# GUESS: none made, so remove the # from one line below. {one_line(str(doubt))}")
        lines += [f"# {doubt.setting} = {toml(choice)}" for choice in doubt.choices]
    return [*lines, guessed(f"layout = {toml(layout.value)}", layout.why)]


def _sections(
    con: duckdb.DuckDBPyConnection,
    cast: Casting,
    source: Source,
    layout: str,
    load: Callable[[Sequence[Column]], Source],
    product: contracts.Product | None,
) -> tuple[list[str], list[str]]:
    """The lines above [data], and those from its last keys on. Only histories with dates have policies in force."""
    graph, (unit, years) = guess_graph(con, cast, source, layout), guess_span(con, cast, source)
    top, basis, in_force = [], [], []
    if "date" in source.types.values():
        terms = guess_terms(con, cast, layout, load)
        list_events(con, source, layout, graph, unit)
        as_of = guess_as_of(con, graph, is_counted=unit is not None)
        contract = contracts.starting_contract(product, graph, terms, longest_duration(con, as_of.value))
        if contract.ends_at_maturity:
            graph.end_at_term()
        list_jumps(con, as_of.value, terms.years if contract.ends_at_maturity else None)
        unseen = unseen_entries(con)
        basis = basis_lines(con, graph, terms, unseen)
        scaling = _recorded_scaling(con, source, graph) or contracts.paid_up_scaling(graph, contract, unseen)
        payments, model = contract.lines, [contract.term, *(scaling or _no_scaling(graph))]
        columns = [*assignments(terms.used), *terms.notes]
        top = [guessed(f"as_of = {as_of.value}", as_of.why)]
        in_force = [f"{'in_force = true':<38}  # project each policy in force at as_of to its term"]
    elif product:
        raise InputError(
            f"{cast.label} has no dates, so no policy is known to be in force. Leave out --contract, or add the "
            "dates of issue."
        )
    else:
        payments, model = contracts.one_benefit(graph), _recorded_scaling(con, source, graph) or _no_scaling(graph)
        sizes = [profile for profile in cast.spare if profile.numbers > 0.8 and profile.suggests("size")]
        columns = [f"# size = {toml(size.header)}  # if payments are per unit of it" for size in sizes[:1]]
        columns = [] if "size" in cast.parts else columns
    mark = "placeholder = " + toml(placeholder_mark(tomllib.loads("\n".join(payments))["payments"]))
    top.append(f"{mark:<38}  # the report calls the contract a placeholder until you edit a payment")

    lines = [guessed(f"time_unit = {toml(unit.value)}", unit.why)] if unit else []
    if has_factors_in_per_cent(con, source):
        lines.append(guessed('factor_unit = "per cent"', "most factors are above 5"))
    lines += ["", "[data.columns]  # our name = your header", *assignments(cast.parts), *columns]
    if graph.renamed:
        lines += ["", '[data.states]  # your label = our state, or "censored"', *assignments(graph.renamed)]
    if graph.entered:
        lines += ["", "[data.entered]  # state = the column of its time of entry", *assignments(graph.entered)]
    if graph.happened:
        lines += ["", "[data.happened]  # state = the column that says if it was entered", *assignments(graph.happened)]

    lines += ["", "[model]", guessed(f"initial = {toml(graph.initial.value)}", graph.initial.why)]
    lines += model
    lines += ["", "[model.transitions]  # a state that is not listed on the left is absorbing"]
    lines += [guessed(f"{toml_key(j)} = {toml(ks)}", "the jumps in the data") for j, ks in graph.transitions.items()]
    lines += [*payments, *basis, "", "[valuation]", *in_force]
    lines += [
        guessed(f"horizon = {max(1, min(100, math.floor(years)))}", "the whole years that the data cover"),
        guessed("interest = 0.0", 'no discounting; give an annual effective rate, or curve = "spot.csv"'),
    ]
    if segments := [profile.header for profile in cast.spare if 1 < profile.distinct <= 12 and not profile.is_time]:
        lines.append(f"# segment_by = {toml(segments[:1])}  # to estimate groups apart")
    return top, lines


def _recorded_scaling(con: duckdb.DuckDBPyConnection, source: Source, graph: Graph) -> list[str]:
    if "factor" not in source.types:
        return []
    state = next(name for name in ("state", "from", "status") if name in source.types)
    whole = 100 if has_factors_in_per_cent(con, source) else 1
    query = f'select distinct lower("{state}") from histories where factor not in (1, {whole})'
    seen = {lower for (lower,) in con.execute(query).fetchall()}
    if not (scaled := [state for state in graph.later if state.lower() in seen]):
        return []
    return [
        guessed(f"scaled_states = {toml(scaled)}", "their policies have a factor other than 1"),
        guessed('factor = "recorded"', "the data have a column of factors"),
    ]


def _no_scaling(graph: Graph) -> list[str]:
    if not graph.later:
        return []
    return [
        "# GUESS: no state is scaled. If payments are scaled on entry into one, remove the # from both lines.",
        f"# scaled_states = {toml(graph.later)}",
        '# factor = 0.5  # or "recorded", or "technical" with a [technical_basis]',
    ]
