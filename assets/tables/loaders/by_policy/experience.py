"""The experience by cell up to some date, and the basis that follows from it."""

from collections.abc import Sequence
from datetime import date
from functools import partial

import numpy as np

from scaledflow import sql
from scaledflow.assets.config.settings import Settings
from scaledflow.assets.engine.run import Run
from scaledflow.assets.storage.frames import stack
from scaledflow.assets.storage.warehouse import Columns
from scaledflow.assets.tables.loaders.by_policy import book
from scaledflow.assets.tables.loaders.layout import study_parameters
from scaledflow.estimators.basis.entries import Basis, Entry
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.formulas.columns import PolicyColumns
from scaledflow.estimators.formulas.program import value_of
from scaledflow.estimators.formulas.tree import DURATION, IN_STATE, ONE, ZERO, inputs_of, number, substitute, total
from scaledflow.estimators.terms.along import Stretches, integrals
from scaledflow.estimators.terms.contract import OwnContract
from scaledflow.estimators.terms.screening import why

_SUMS = ("exposure", "actual", "expected", "h_before", "h_after")


def has_basis(settings: Settings) -> bool:
    return bool(settings.basis)


def build_exposures(
    run: Run, table: str, now: date | None = None, until: date | None = None, since: date | None = None
) -> None:
    """Within the study, and up to `until`. With `since`, all the experience after that day instead.

    `elapsed` counts from `now`, by default the valuation date.
    """
    book.each(run, partial(_put_exposures, table, now, until, since), making=[table])


def _put_exposures(table: str, now: date | None, until: date | None, since: date | None, run: Run) -> None:
    policies = book.policies_at(run, now) if now else run.load(book.own_terms).policies
    warehouse, study = run.warehouse, study_parameters(run.settings)
    study["study_to"] = min(filter(None, (study["study_to"], until)), default=None)
    if since:
        study = {"study_from": since, "study_to": None}
    for n, (entry, section) in enumerate(zip(run.load(book.entries), run.settings.basis, strict=True)):
        clocks = _put_terms(run, entry, policies)
        query = sql.render("at_risk", origins=entry.origins, target=entry.target, clocks=clocks)
        rows = warehouse.arrays(query, study)
        over = Stretches(*(rows[name] for name in ("own", "from_years", "to_years", "entered_years")))
        warehouse.put("at_risk", {**rows, **base_integrals(run, entry, policies, over)}, temporary=True)
        query = sql.render("exposures", by_amounts=section.weight == "amounts")
        create = f"create or replace {'' if table == 'exposures' else 'temp'} table {table} as"
        warehouse.execute(f"{f'insert into {table}' if n else create} {query}")
    warehouse.execute("drop table at_risk; drop table entry_terms; drop table clock_bands")


def base_integrals(run: Run, entry: Entry, policies: PolicyColumns, over: Stretches) -> Columns:
    """Over each stretch. An entry that is not estimated needs no base in the past, and has NaN where it lacks one."""
    years = over.stop - over.start
    if entry.base == ONE:
        return {"years": years, "base_integral": years, "is_certain": np.zeros(len(years), bool)}
    no_contract = OwnContract(run.model, ())
    found = integrals(entry.base, no_contract, policies, over, run.map)
    failed = np.flatnonzero(~np.isnan(found.fault))
    if entry.estimated and len(failed):
        first = over._replace(start=found.fault).some(failed[:1])
        raise book.policy_fault(run, int(first.policy[0]), why(entry.base, no_contract, policies, first)[0])
    return {"years": found.years, "base_integral": found.value, "is_certain": found.ends_infinite}


def build_basis(run: Run, table: str, exposures: str) -> None:
    warehouse = run.warehouse
    warehouse.put(
        "cells", stack(_cells(run, n, entry) for n, entry in enumerate(run.load(book.entries))), temporary=True
    )
    totals = warehouse.records(
        f"select {', '.join(f'max(abs({n})) * count(*) as {n}' for n in _SUMS)} from {exposures}"
    )
    scales = {name: float(2.0 ** (120 - np.frexp(most or 1.0)[1])) for name, most in totals[0].items()}
    warehouse.put("shard_sums", *book.each(run, partial(_shard_sums, exposures, scales)), temporary=True)
    warehouse.execute(f"create or replace temp table cell_sums as {sql.render('cell_sums')}", scales)
    squares = book.each(run, partial(_cell_squares, exposures, scales, warehouse.columns("from cell_sums")))
    warehouse.put("cell_squares", *squares, temporary=True)
    query = sql.render("basis", recorded=run.settings.model.factor == "recorded")
    warehouse.execute(f"create or replace {'' if table == 'basis' else 'temp'} table {table} as {query}")
    run.drop(["shard_sums", "cell_sums", "cell_squares"])


def _shard_sums(exposures: str, scales: dict[str, float], run: Run) -> Columns:
    query = sql.render("shard_sums", exposures=exposures)
    run.warehouse.execute(f"create or replace temp table shard_sums as {query}", scales)
    return run.warehouse.columns("from shard_sums")


def _cell_squares(exposures: str, scales: dict[str, float], sums: Columns, run: Run) -> Columns:
    warehouse, query = run.warehouse, sql.render("cell_squares", exposures=exposures)
    warehouse.put("cell_sums", sums, temporary=True)
    given = {name: scales[name] for name in ("actual", "expected")}
    warehouse.execute(f"create or replace temp table cell_squares as {query}", given)
    return warehouse.columns("from cell_squares")


def read_basis(run: Run, table: str = "basis") -> Basis:
    used, carried = run.warehouse.arrays(f"select used, carried from {table} order by rowid").values()
    found = Basis(run.load(book.entries), used, carried)
    if run.settings.model.factor == "recorded":
        for entry, section in zip(found.entries, run.settings.basis, strict=True):
            if _kinds(run, entry)[0] and np.isnan(carried[entry.first_cell]):
                raise InputError(
                    f"{run.valuation.name}: {section.name}: no exercise was seen, so its factor is not known. "
                    "Give [model] a factor that is not recorded, or widen the study."
                )
    return found


def _put_terms(run: Run, entry: Entry, policies: PolicyColumns) -> list[dict[str, object]]:
    """The tables `entry_terms` and `clock_bands`. Returns the clocks that the entry is estimated by."""
    pairs = list(zip(entry.axes, entry.strides, strict=True))
    by_columns = [axis.place * stride for axis, stride in pairs if not inputs_of(axis.value)]
    fixed = {
        "opens_years": entry.start,
        "closes_years": entry.end,
        "cell": total([*by_columns, number(entry.first_cell)]),
    }
    clocks, bands = list[dict[str, object]](), [_bands(0, ())]
    for n, (axis, stride) in enumerate((pair for pair in pairs if inputs_of(pair[0].value)), 1):
        clocks.append({"stride": stride, "is_in_state": IN_STATE in inputs_of(axis.value)})
        fixed[f"offset_{n}"] = substitute(substitute(axis.value, DURATION, ZERO), IN_STATE, ZERO)
        bands.append(_bands(n, axis.edges))
    terms = {name: value_of(tree, policies) for name, tree in fixed.items()}
    run.warehouse.put("entry_terms", {"own": np.arange(len(policies), dtype=np.int32), **terms}, temporary=True)
    run.warehouse.put("clock_bands", stack(bands), temporary=True)
    return clocks


def _bands(clock: int, edges: Sequence[float]) -> Columns:
    numbers = {"clock": np.full(len(edges) + 1, clock), "band": np.arange(len(edges) + 1)}
    return numbers | {"lower_edge": np.array([-np.inf, *edges]), "upper_edge": np.array([*edges, np.inf])}


def _cells(run: Run, place: int, entry: Entry) -> Columns:
    section, count = run.settings.basis[place], entry.cell_count
    same = {
        "entry": place,
        "is_estimated": entry.estimated,
        "has_base": section.has_base,
        "full_credibility": section.full_credibility or np.nan,
        **dict(zip(("exercises", "reinstates"), _kinds(run, entry), strict=True)),
    }
    texts = {"origin": ["+".join(section.origin)] * count, "target": [section.to] * count, "name": entry.cell_names}
    texts["used_as"] = [section.used_as] * count
    columns = {name: np.array(values, object) for name, values in texts.items()}
    return columns | {"cell": entry.first_cell + np.arange(count)} | {n: np.full(count, v) for n, v in same.items()}


def _kinds(run: Run, entry: Entry) -> tuple[bool, bool]:
    """Whether one of the entry's jumps is an exercise, and whether one is a reinstatement."""
    scaled, k = run.model.scaled, entry.target
    sides = scaled[list(entry.origins)]
    return bool(scaled[k] and not sides.all()), bool(run.model.transient[k] and not scaled[k] and sides.any())
