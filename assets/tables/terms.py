"""The segments of the portfolio, and the contract that each has."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from scaledflow.assets import limits
from scaledflow.assets.contracts import Wording, build_contract
from scaledflow.assets.frames import cross, stack
from scaledflow.assets.run import Run
from scaledflow.assets.settings import Settings, Terms
from scaledflow.assets.step import step
from scaledflow.assets.tables.histories import states
from scaledflow.assets.tables.sources import life_tables, mortality_tables
from scaledflow.assets.tables.stays import has_technical_factor, rejected, sql_context, stays
from scaledflow.assets.valuation_file import blamed_on
from scaledflow.estimators.contract import Contract
from scaledflow.estimators.errors import InputError


@step(
    "experience",
    deps=[stays, rejected],
    reads=lambda s: s.valuation.bands,
    checks={"segment_labels_distinct": "No two segments differ only in case."},
    kind="duckdb",
)
def segments(run: Run) -> None:
    """One row for each combination of the segment columns that some policy has."""
    run.warehouse.build("segments", **segment_context(run))
    names = segment_names(run)
    if not names:
        raise InputError(f"No policy was under observation by {run.settings.as_of}. Check as_of and the dates.")
    if len(names) > limits.SEGMENTS:
        raise InputError(
            f"{run.valuation.name}: segment_by gives {len(names):,} segments, more than the limit of "
            f"{limits.SEGMENTS:,}. Use fewer columns, or bands for a numeric one."
        )
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"Two segments would both be called '{name}'. Take the / out of the segment columns.")
    for name, count in Counter(map(str.casefold, names)).items():
        if count > 1:
            message = f"{count} segments spell '{name}' in different case and are estimated apart; spell them alike."
            run.warn("segment_labels_distinct", message)


def _wording(settings: Settings) -> object:
    given = [terms.model_dump(exclude_unset=True) for terms in settings.segments]
    return settings.model.factor, settings.technical_basis, settings.payments, given


@step(
    "model",
    deps=[segments, states, mortality_tables],
    reads=_wording,
    checks={"segment_terms_apply": "Every [[segments]] entry matches a segment."},
)
def contracts(run: Run) -> None:
    """One row for each segment and payment, with its amount as given or as solved by equivalence."""
    parts = []
    for name, contract in run.load(segment_contracts).items():
        amounts = np.where(contract.pays_reserve, np.nan, contract.amounts)
        rows = {"segment": name, "payment": [payment.name for payment in contract.payments]}
        parts.append(cross(rows, amount=amounts, term=contract.term))
    run.warehouse.put("contracts", stack(parts))
    matched = {n for rules in _rules(run).values() for n in rules}
    for n, terms in enumerate(run.settings.segments):
        if n not in matched:
            run.warn("segment_terms_apply", f"No segment matches the terms for {terms.where}; check their spelling.")


@step("model", deps=[contracts], when=has_technical_factor)
def technical_reserves(run: Run) -> None:
    """One row for each segment and year: V*, V*+ and the factor of an exercise then."""
    parts = []
    for name, contract in run.load(segment_contracts).items():
        if contract.basis:
            years = np.arange(np.ceil(contract.term) + 1)
            reserves = {"reserve": contract.reserve.at_jump(years), "benefits": contract.benefit_reserve.at_jump(years)}
            parts.append(cross({"segment": name, "time": years}, **reserves, factor=contract.factor_at(years)))
    run.warehouse.put("technical_reserves", stack(parts or [{"segment": []}]))


def segment_context(run: Run) -> dict[str, Any]:
    section = run.settings.valuation
    bands = {f"segment_{section.segment_by.index(name)}": _bands(edges) for name, edges in section.bands.items()}
    return sql_context(run) | {"bands": bands, "quarantined": bool(run.details(rejected)["policies"])}


def segment_names(run: Run) -> list[str]:
    return [name for (name,) in run.warehouse.execute("select name from segments order by segment").fetchall()]


def segment_contracts(run: Run, variant: Terms | None = None) -> dict[str, Contract]:
    """Each segment's contract. Segments with the same terms share one, so it is solved once."""
    settings, tables, by_segment = run.settings, run.load(life_tables), _rules(run)
    years = settings.valuation.horizon or limits.YEARS
    solved = {}
    for rules in dict.fromkeys(by_segment.values()):
        changes = [*(settings.segments[n] for n in rules), *([variant] if variant else [])]
        with blamed_on(run.valuation.name + "".join(f": segments[{n + 1}]" for n in rules)):
            solved[rules] = build_contract(Wording.of(settings, changes), run.model, tables, years)
            if settings.valuation.tail == "technical" and not solved[rules].basis:
                raise InputError('tail = "technical" needs a [technical_basis]. Add one.')
    return {name: solved[rules] for name, rules in by_segment.items()}


def _rules(run: Run) -> dict[str, tuple[int, ...]]:
    """For each segment, the [[segments]] entries that apply to it."""
    entries, columns = run.settings.segments, run.settings.valuation.segment_by
    return {
        name: tuple(
            n
            for n, terms in enumerate(entries)
            if all(labels[columns.index(column)] in values for column, values in terms.where.items())
        )
        for name, labels in run.warehouse.execute("select name, labels from segments order by segment").fetchall()
    }


def _bands(edges: Sequence[float]) -> list[tuple[str, str]]:
    """Each band's upper edge in SQL, and its name. A band includes its lower edge."""
    shown = [f"{edge:.15g}" for edge in edges]
    names = [f"under {shown[0]}", *map("{} to {}".format, shown, shown[1:]), f"{shown[-1]} and over"]
    return list(zip([*(f"{edge!r}::double" for edge in edges), "open_end()"], names, strict=True))
