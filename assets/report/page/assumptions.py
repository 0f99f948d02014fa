"""What was read and what was assumed."""

import math
from collections.abc import Callable, Iterator

from scaledflow.assets.config.settings import PaymentSection
from scaledflow.assets.engine.run import Run
from scaledflow.assets.report.charts.blocks import TableBlock, facts, table
from scaledflow.assets.report.page.segment_results import SegmentResults
from scaledflow.assets.report.summary.headline import Summary
from scaledflow.assets.report.summary.words import amount, counted, percent, years
from scaledflow.assets.tables.inputs.histories import histories
from scaledflow.assets.tables.inputs.sources import extract, interest_curve, mortality_tables
from scaledflow.estimators.methods.registry import ESTIMATORS
from scaledflow.estimators.model import Model

_FACTORS = {
    "technical": "technical: the reserve over that of the benefits, at exercise",
    "recorded": "recorded in the data",
}


def read_and_assumed(run: Run, summary: Summary) -> Iterator[TableBlock]:
    data, section = run.settings.data, run.settings.valuation
    spells, jumps, longest = run.warehouse.execute(
        "select sum(spells), sum(jumps), max(last_years) from profile"
    ).fetchone()
    yield facts(
        "Data",
        {
            "Layout": data.layout,
            "Valued from": ", ".join(map(counted, (summary["policies"], spells, jumps), ("policy", "spell", "jump"))),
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
            "Tail": "each state's own payments on the technical basis" if summary["closed"] else "none",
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
        yield table("Files", files, files[0], note, rest="manifest.json", wide=True)


def contract(model: Model, results: SegmentResults, per: str) -> Iterator[TableBlock]:
    """A segment's payments with their amounts as solved, and its basis."""
    terms, solved = results.wording, {row["payment"]: row["amount"] for row in results["contracts"]}
    rows = [
        {"payment": payment.name, "amount": _how_much(payment, solved[payment.name]), "when": _when(payment)}
        for payment in terms.payments
    ]
    if rows:
        yield table("Payments", rows, rows[0], f"For one {per}. Times are years since issue.", wide=True)
    given = {}
    if model.scaled_states or terms.factor == "recorded":
        given["Scaled states"] = ", ".join(model.states[j] for j in model.scaled_states)
        given["Factor"] = _FACTORS.get(terms.factor) or _written(terms.factor, "{:.6g}".format)
    if basis := terms.technical_basis:
        law = basis.mortality
        given["Technical interest"] = _written(basis.interest, percent)
        given["Ages"] = f"{_written('age' if basis.age is None else basis.age)} at issue" + (
            f", to {basis.end_age:g}" if basis.end_age else ""
        )
        given["Mortality"] = law.table.name if law.table else f"{law.a:g} + {law.b:g} · {law.c:g}^age"
    if given:
        yield facts("Scaling and technical basis", given)


def _written(value: float | str, form: Callable[[float], str] = years) -> str:
    """A formula as the valuation file has it."""
    return value if isinstance(value, str) else form(value)


def _how_much(payment: PaymentSection, solved: float | None) -> str:
    if payment.amount == "technical_reserve":
        return "the technical reserve"
    unit = " a year" * (payment.rate is not None)
    given = payment.amount if payment.rate is None else payment.rate
    if given != "equivalence":
        return _written(given, "{:,.12g}".format) + unit + ", for each policy" * (not payment.scaled)
    if solved is None or math.isnan(solved):
        return "solved by equivalence for each policy"
    return f"{amount(solved, 2 if abs(solved) >= 10 else None)}{unit}, solved by equivalence"


def _when(payment: PaymentSection) -> str:
    start = _written(payment.at or payment.start or 0)
    period = f" from {start} on" * bool(payment.start)
    if payment.end not in (None, math.inf):
        period = f" from {start} to {_written(payment.end)}"
    held, origins, targets = (" or ".join(names) for names in (payment.state, payment.origin, payment.to))
    if origins:
        return f"on a jump{period}: {origins} → {targets}"
    if payment.rate is not None:
        return f"continuously{period}, while in {held}"
    regularly = "yearly" if payment.per_year == 1 else f"{payment.per_year} times a year"
    often = regularly + period if payment.per_year else f"once, at {start}"
    return f"{often}, in {'advance' if payment.in_advance else 'arrears'}, if in {held}"


def _interest(run: Run) -> str:
    section = run.settings.valuation
    discounting = [ESTIMATORS[name].discounts for name in section.estimators]
    if all(discounting) and not run.settings.basis:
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
    if not section.estimators:
        return ""
    query = "select method, list(distinct estimator order by estimator) from standard_errors group by all order by all"
    how = {"jackknife": "the infinitesimal jackknife", "bootstrap": f"{section.bootstrap:,} bootstrap replicates"}
    methods = run.warehouse.execute(query).fetchall()
    return "; ".join(f"{how[method]} for {', '.join(names)}" for method, names in methods) or "none"
