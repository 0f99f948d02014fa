"""The headline figures of a book on a basis."""

import re
from collections import defaultdict
from datetime import UTC, datetime
from typing import Any

from scaledflow.assets.config.wording import Wording
from scaledflow.assets.engine.run import Run
from scaledflow.assets.report.summary.words import clipped
from scaledflow.assets.storage import safe_write
from scaledflow.assets.tables.inputs.histories import histories
from scaledflow.assets.tables.loaders.contracts import applying_overrides

KINDS = ("benefits", "expenses", "premiums")
KINDS_NOTE = (
    "Premiums are what the insurer receives, other than on a jump. "
    "Expenses are named so, or are the same whatever a policy's size."
)

_EXPENSE = re.compile("expense|commission", re.IGNORECASE)
_VALUES = """
    select segment, payment, fsum(present_value order by time)
    from projection where payment <> 'total' group by all order by min(rowid)
"""
_HELD = """
    select
        (select count(*) from in_force) as policies, min(horizon) as horizon, max(horizon) as longest_horizon,
        max(horizon - duration) as years_to_run,
        coalesce(fsum(size * factor order by rowid), 0) as sum_insured,
        coalesce(fsum(size order by rowid), 0) as size
    from policy_reserves
"""
_SCENARIOS = "select scenario, fsum(change order by rowid) from scenarios group by all order by min(rowid)"
_SHIFTS = """
    select shift, fsum(change order by rowid) from sensitivity
    where scope = 'in force' and shift <> 0 group by all order by all
"""


def projected_headline(run: Run) -> dict[str, Any]:
    """The segments share one basis, so the error is that of the total and does not follow from theirs."""
    query = "select present_value as reserve, se, lower, upper from totals where payment = 'total'"
    head = run.warehouse.records(query)[0] | run.warehouse.records(_HELD)[0]
    if "size" not in run.details(histories)["types"]:
        head |= {"sum_insured": None, "size": None}
    rows = by_payment(run)
    split = {kind: sum((row["present_value"] for row in rows if row["kind"] == kind), 0.0) for kind in KINDS}
    head["interest"] = None if run.settings.valuation.curve else run.settings.valuation.interest or 0.0
    return head | split | {"due": 0.0, "tail": 0.0, "stops_short": False, "stress": _worst_stress(run)}


def by_payment(run: Run) -> list[dict[str, Any]]:
    """Each payment over all segments, with its kind. One whose kind differs between them has two rows."""
    entries, applying = run.settings.segments, applying_overrides(run)
    stated = {
        rules: {p.name: p for p in Wording.of(run.settings, [entries[n] for n in rules]).payments}
        for rules in set(applying.values())
    }
    parts = defaultdict(list)
    for segment, payment, value in run.warehouse.execute(_VALUES).fetchall():
        terms = stated[applying[segment]].get(payment)  # a tail has none
        is_expense = terms is not None and (not terms.scaled or bool(_EXPENSE.search(payment)))
        parts[payment, is_expense, terms is None or bool(terms.origin)].append((segment, value))
    rows = []
    for (payment, is_expense, is_payout), listed in parts.items():
        segments, values = zip(*listed, strict=True)
        kind = "premiums" if sum(values) < 0 and not is_payout else "expenses" if is_expense else "benefits"
        rows.append({"payment": payment, "kind": kind, "segments": segments, "present_value": sum(values)})
    return sorted(rows, key=lambda row: KINDS.index(row["kind"]))


def basis_facts(run: Run) -> dict[str, Any]:
    cells, jumps = run.warehouse.execute("select count(*), sum(jumps) from basis").fetchone()
    return {
        "cells": cells,
        "jumps": jumps,
        "estimated": any(entry.estimate_by is not None for entry in run.settings.basis),
        "approved": bool(run.settings.valuation.approved_basis),
    }


def provenance(run: Run) -> dict[str, str] | None:
    if file := run.valuation.file:
        day = datetime.now(UTC).date().isoformat()
        return {"date": day, "file": clipped(file.name), "sha256": safe_write.digest(file)}
    return None


def _worst_stress(run: Run) -> dict[str, Any] | None:
    """Of the scenarios and the shifts of interest, the one that raises the reserve most."""
    section, found = run.settings.valuation, []
    if run.settings.scenarios:
        rows = run.warehouse.execute(_SCENARIOS).fetchall()
        found += [{"scenario": clipped(name), "shift": None, "change": change} for name, change in rows]
    if section.shifts:
        rows = run.warehouse.execute(_SHIFTS).fetchall()
        found += [{"scenario": None, "shift": shift, "change": change} for shift, change in rows]
    return max(found, key=lambda row: row["change"]) | {"tried": len(found)} if found else None
