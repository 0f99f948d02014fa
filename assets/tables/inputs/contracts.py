"""The segments of the portfolio, and the contract that each has."""

from collections import Counter

import numpy as np

from scaledflow.assets.config import limits
from scaledflow.assets.config.wording import contract_settings, has_own_terms
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import step
from scaledflow.assets.storage.frames import cross, stack
from scaledflow.assets.storage.warehouse import Columns
from scaledflow.assets.tables.inputs.faults import rejected
from scaledflow.assets.tables.inputs.histories import states
from scaledflow.assets.tables.inputs.own_terms import policy_terms
from scaledflow.assets.tables.inputs.sources import mortality_tables
from scaledflow.assets.tables.inputs.stays import stays
from scaledflow.assets.tables.loaders.by_policy import book
from scaledflow.assets.tables.loaders.contracts import (
    SLOTS_A_YEAR,
    applying_overrides,
    segment_contracts,
)
from scaledflow.assets.tables.loaders.layout import shares_technical_factor
from scaledflow.assets.tables.loaders.segments import segment_context, segment_names
from scaledflow.estimators.contracts.contract import Contract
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


@step(
    "model",
    deps=[segments, states, mortality_tables, policy_terms],
    reads=contract_settings,
    checks={
        "has_payments": "Every segment's contract has a payment.",
        "segment_terms_apply": "Every [[segments]] entry, and every value that it lists, matches a segment.",
    },
)
def contracts(run: Run) -> None:
    """One row for each segment and payment, with its amount as given or by equivalence, if it is one for all."""
    parts = []
    by_segment = book.segment_terms(run) if has_own_terms(run.settings) else run.load(segment_contracts)
    for name, contract in by_segment.items():
        rows = {"segment": name, "payment": [payment.name for payment in contract.payments]}
        if isinstance(contract, Contract):
            parts.append(
                cross(rows, amount=np.where(contract.pays_reserve, np.nan, contract.amounts), term=contract.term)
            )
        else:
            amounts = [
                payment.amount.value if payment.amount.op == "number" else np.nan for payment in contract.payments
            ]
            parts.append(cross(rows, amount=amounts, term=np.nan))
        if not contract.payments:
            run.warn("has_payments", "The contract has no payments, so every reserve is 0; add [[payments]].", name)
    run.warehouse.put("contracts", stack(parts))
    matched = {n for rules in applying_overrides(run).values() for n in rules}
    labels = run.warehouse.arrays("select labels from segments")["labels"]
    seen = {pair for row in labels for pair in zip(run.settings.valuation.segment_by, row, strict=True)}
    for n, terms in enumerate(run.settings.segments):
        unseen = [
            {name: [value]} for name, values in terms.where.items() for value in values if (name, value) not in seen
        ]
        for where in unseen or ([] if n in matched else [terms.where]):
            run.warn("segment_terms_apply", f"No segment matches the terms for {where}; check their spelling.")


@step("model", deps=[contracts], when=shares_technical_factor)
def technical_reserves(run: Run) -> None:
    """One row for each contract and stretch of time, with V* and V*+ as cubics in the years since its start."""
    distinct = list(dict.fromkeys(run.load(segment_contracts).values()))
    parts = [_pieces(n, contract) for n, contract in enumerate(distinct) if contract.technical_basis]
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
