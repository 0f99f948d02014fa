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
from scaledflow.assets.warehouse import Columns
from scaledflow.estimators.contract import Contract
from scaledflow.estimators.errors import InputError

SLOTS_A_YEAR = 32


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
        which = "that is not set aside " * bool(run.details(rejected)["policies"])
        raise InputError(f"No policy {which}was under observation by the valuation date. Check as_of and the dates.")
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
    checks={
        "has_payments": "Every segment's contract has a payment.",
        "segment_terms_apply": "Every [[segments]] entry, and every value that it lists, matches a segment.",
    },
)
def contracts(run: Run) -> None:
    """One row for each segment and payment, with its amount as given or as solved by equivalence."""
    parts = []
    for name, contract in run.load(segment_contracts).items():
        amounts = np.where(contract.pays_reserve, np.nan, contract.amounts)
        rows = {"segment": name, "payment": [payment.name for payment in contract.payments]}
        parts.append(cross(rows, amount=amounts, term=contract.term))
        if not contract.payments:
            run.warn("has_payments", "The contract has no payments, so every reserve is 0; add [[payments]].", name)
    run.warehouse.put("contracts", stack(parts))
    matched = {n for rules in applying_terms(run).values() for n in rules}
    labels = run.warehouse.arrays("select labels from segments")["labels"]
    seen = {pair for row in labels for pair in zip(run.settings.valuation.segment_by, row, strict=True)}
    for n, terms in enumerate(run.settings.segments):
        unseen = [
            {name: [value]} for name, values in terms.where.items() for value in values if (name, value) not in seen
        ]
        for where in unseen or ([] if n in matched else [terms.where]):
            run.warn("segment_terms_apply", f"No segment matches the terms for {where}; check their spelling.")


@step("model", deps=[contracts], when=has_technical_factor)
def technical_reserves(run: Run) -> None:
    """One row for each contract and stretch of time, with V* and V*+ as cubics in the years since its start."""
    distinct = list(dict.fromkeys(run.load(segment_contracts).values()))
    parts = [_pieces(n, contract) for n, contract in enumerate(distinct) if contract.basis]
    cubics = (f"{name}_{part}" for name in ("reserve", "benefits") for part in (*range(4), "in_advance"))
    unneeded = dict.fromkeys(["contract", "slot", "from_years", "to_years", *cubics], np.empty(0))
    run.warehouse.put("technical_reserves", stack(parts or [unneeded]))


def _pieces(number: int, contract: Contract) -> Columns:
    """A stretch is listed under each slot of time that it touches, so that SQL finds it by an equal key."""
    knots = contract.reserve.knots
    ends = np.append(knots[1:], np.nextafter(knots[-1], np.inf))
    first, last = (np.floor(SLOTS_A_YEAR * edge).astype(np.int32) for edge in (knots, ends))
    piece = np.repeat(np.arange(len(knots)), last - first + 1)
    slot = first[piece] + np.arange(len(piece), dtype=np.int32) - np.searchsorted(piece, piece).astype(np.int32)
    columns = {"contract": np.full(len(piece), number, np.int32), "slot": slot}
    columns |= {"from_years": knots[piece], "to_years": ends[piece]}
    for name, reserve in (("reserve", contract.reserve), ("benefits", contract.benefit_reserve)):
        columns |= {f"{name}_{power}": reserve.cubics[piece, power] for power in range(4)}
        columns[f"{name}_in_advance"] = reserve.in_advance[piece]
    return columns


def segment_factors(run: Run) -> Columns:
    """For each segment: its constant factor, or its contract's number in `technical_reserves`."""
    by_segment = run.load(segment_contracts).values()
    number = {contract: n for n, contract in enumerate(dict.fromkeys(by_segment))}
    return {
        "segment": np.arange(len(by_segment), dtype=np.int32),
        "contract": np.array([number[contract] for contract in by_segment], np.int32),
        "constant": np.array([np.nan if isinstance(c.factor, str) else c.factor for c in by_segment]),
    }


def segment_context(run: Run) -> dict[str, Any]:
    section = run.settings.valuation
    bands = {f"segment_{section.segment_by.index(name)}": _bands(edges) for name, edges in section.bands.items()}
    return sql_context(run) | {"bands": bands, "quarantined": bool(run.details(rejected)["policies"])}


def segment_names(run: Run) -> list[str]:
    return [name for (name,) in run.warehouse.execute("select name from segments order by segment").fetchall()]


def segment_contracts(run: Run, variant: Terms | None = None) -> dict[str, Contract]:
    """Each segment's contract. Segments with the same terms share one, so it is solved once."""
    settings, tables, by_segment = run.settings, run.load(life_tables), applying_terms(run)
    years = settings.valuation.horizon or limits.YEARS
    solved = {}
    for rules in dict.fromkeys(by_segment.values()):
        changes = [*(settings.segments[n] for n in rules), *([variant] if variant else [])]
        with blamed_on(run.valuation.name + "".join(f": segments[{n + 1}]" for n in rules)):
            solved[rules] = build_contract(Wording.of(settings, changes), run.model, tables, years)
            if settings.valuation.tail == "technical" and not solved[rules].basis:
                raise InputError('tail = "technical" needs a [technical_basis]. Add one.')
    return {name: solved[rules] for name, rules in by_segment.items()}


def applying_terms(run: Run) -> dict[str, tuple[int, ...]]:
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
