"""What was read and what was assumed."""

import math
from collections.abc import Iterator

from scaledflow.assets.report.blocks import Table, facts, table
from scaledflow.assets.report.headline import Summary
from scaledflow.assets.report.words import amount, clipped, counted, percent, years
from scaledflow.assets.run import Run
from scaledflow.assets.tables.histories import histories
from scaledflow.assets.tables.sources import extract, interest_curve, mortality_tables
from scaledflow.estimators.contract import Contract
from scaledflow.estimators.model import Model
from scaledflow.estimators.mortality import LifeTable, Makeham
from scaledflow.estimators.payments import Payment
from scaledflow.estimators.registry import ESTIMATORS

_FACTORS = {
    "technical": "technical: the reserve over that of the benefits, at exercise",
    "recorded": "recorded in the data",
}


def read_and_assumed(run: Run, summary: Summary) -> Iterator[Table]:
    data, section = run.settings.data, run.settings.valuation
    spells, jumps, longest = run.warehouse.execute(
        "select sum(spells), sum(jumps), max(last_years) from profile"
    ).fetchone()
    yield facts(
        "Data",
        {
            "Layout": data.layout,
            "Valued from": f"{counted(summary['policies'], 'policy')}, {counted(spells, 'spell')}, {counted(jumps, 'jump')}",
            "Set aside": f"{counted(summary['quarantined'], 'policy')}, in rejected.csv" * bool(summary["quarantined"]),
            "Observed up to": f"{years(longest)} years since issue",
            "Numeric times in": data.time_unit * (data.time_unit != "years"),
            "Columns": ", ".join(f"{ours} from '{theirs}'" for ours, theirs in data.columns.items()),
            "Labels": ", ".join(f"'{theirs}' as {ours}" for theirs, ours in data.states.items()),
            "Segments by": ", ".join(section.segment_by),
            "Reader's notes": " ".join(run.details(histories)["notes"]),
        },
    )
    yield facts(
        "Valuation",
        {
            "Estimators": ", ".join(section.estimators),
            "Interest": _interest(run),
            "Forces of forward": _forces(run),
            "Horizon asked for": f"{years(section.horizon)} years" if section.horizon else "as far as the data go",
            "Tail": "the technical reserve, beside each reserve" if summary["closed"] else "none",
            "Intervals": _intervals(run),
            "Draws of cmaj": f"{section.draws:,}, seed {section.seed}" * ("cmaj" in section.estimators),
            "Floor on risk sets": f"{section.epsilon:g}" * bool(section.epsilon),
            "Censoring": "taken to be independent of the policies' own histories",
        },
    )
    files = [
        {"file": file["name"], "holds": holds, "bytes": file["bytes"], "hash": file["sha256"][:16]}
        for step, holds in ((interest_curve, "curve"), (mortality_tables, "mortality"), (extract, "histories"))
        for file in run.details(step).get("files", [])
    ]
    if files:
        note = "The hash is the start of the file's SHA-256."
        yield table("Files", files, files[0], note, rest="manifest.json")._replace(wide=True)


def contract(terms: Contract, per: str) -> Iterator[Table]:
    """A segment's payments with their amounts as solved, and its basis."""
    model = terms.model
    rows = [
        {"payment": payment.name, "amount": _how_much(payment, float(solved)), "when": _when(payment, model)}
        for payment, solved in zip(terms.payments, terms.amounts, strict=True)
    ]
    if rows:
        yield table("Payments", rows, rows[0], f"For one {per}. Times are years since issue.")._replace(wide=True)
    given = {}
    if model.scaled_states or terms.factor == "recorded":
        given["Scaled states"] = ", ".join(model.states[j] for j in model.scaled_states)
        given["Factor"] = _FACTORS[terms.factor] if isinstance(terms.factor, str) else f"{terms.factor:.6g}"
    if basis := terms.basis:
        given["Technical interest"] = percent(basis.interest)
        given["Ages"] = f"{basis.age:g} at issue, to {basis.end_age:g}"
        if isinstance(law := basis.mortality, Makeham):
            given["Mortality"] = f"{law.a:.6g} + {law.b:.6g} \N{MULTIPLICATION SIGN} {law.c:.6g}^age"
        elif isinstance(law, LifeTable):
            given["Mortality"] = f"a table of the ages {law.first_age} to {law.first_age + len(law.qx) - 1}"
    if given:
        yield facts("Scaling and technical basis", given)


def _how_much(payment: Payment, solved: float) -> str:
    if payment.amount == "technical_reserve":
        return "the technical reserve"
    unit = " a year" * (payment.kind == "rate")
    if payment.amount == "equivalence":
        return f"{amount(solved, 2 if abs(solved) >= 10 else None)}{unit}, solved by equivalence"
    return f"{solved:,.12g}{unit}"


def _when(payment: Payment, model: Model) -> str:
    start, end = years(payment.start), years(payment.end) if math.isfinite(payment.end) else ""
    period = f" from {start} to {end}" if end else f" from {start} on" * bool(payment.start)
    names = [clipped(state, 40) for state in model.states]
    if payment.kind == "jump":
        return f"on a jump{period}: {', '.join(f'{names[j]} → {names[k]}' for j, k in payment.jumps)}"
    held = " or ".join(names[j] for j in payment.states)
    if payment.kind == "rate":
        return f"continuously{period}, while in {held}"
    often = f"{counted(payment.per_year, 'time')} a year{period}" if payment.per_year else f"once, at {start}"
    return f"{often}, in {'advance' if payment.in_advance else 'arrears'}, if in {held}"


def _interest(run: Run) -> str:
    section = run.settings.valuation
    discounting = [ESTIMATORS[name].discounts for name in section.estimators]
    if all(discounting):
        return "none but the estimator's own force"
    unused = "; forward uses its own force instead" * any(discounting)
    if not section.curve:
        return f"{percent(section.interest or 0.0)} a year, effective{unused}"
    points = run.warehouse.execute("select maturity, rate from interest_curve order by maturity").fetchall()
    shown = dict.fromkeys([points[0], points[len(points) // 2], points[-1]])
    return f"a spot curve: {', '.join(f'{percent(rate)} at {years(time)}' for time, rate in shown)} years{unused}"


def _forces(run: Run) -> str:
    if not any(ESTIMATORS[name].discounts for name in run.settings.valuation.estimators):
        return ""
    return "; ".join(
        f"{state} " + ", ".join(percent(p.force) + f" after {years(p.after)} years" * bool(p.after) for p in pieces)
        for state, pieces in run.settings.forward.force.items()
    )


def _intervals(run: Run) -> str:
    section = run.settings.valuation
    query = "select method, list(distinct estimator order by estimator) from standard_errors group by all order by all"
    how = {"jackknife": "the infinitesimal jackknife", "bootstrap": f"{section.bootstrap:,} bootstrap replicates"}
    methods = run.warehouse.execute(query).fetchall()
    return "; ".join(f"{how[method]} for {', '.join(names)}" for method, names in methods) or "none"
