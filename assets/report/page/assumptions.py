"""What was read and what was assumed."""

import math

from scaledflow.assets.config.settings import PaymentSection
from scaledflow.assets.engine.run import Run
from scaledflow.assets.report.book.terms import stated
from scaledflow.assets.report.charts.blocks import Blocks, facts, table
from scaledflow.assets.report.page.segment_results import SegmentResults
from scaledflow.assets.report.summary.headline import Summary, is_projection
from scaledflow.assets.report.summary.words import amount, counted, percent, written, years
from scaledflow.assets.tables.inputs.sources import extract, interest_curve, mortality_tables
from scaledflow.assets.tables.inputs.user_tables import approved_basis, scenario_curves, user_tables
from scaledflow.assets.tables.loaders.layout import reading_notes
from scaledflow.assets.tables.loaders.rates import rate_notes
from scaledflow.estimators.methods.registry import ESTIMATORS
from scaledflow.estimators.model import Model

_FACTORS = {
    "technical": "technical: the reserve over that of the benefits, at exercise",
    "recorded": "recorded in the data",
}
_FILES = {
    interest_curve: "curve",
    mortality_tables: "mortality",
    user_tables: "table",
    approved_basis: "approved basis",
    scenario_curves: "a scenario's curve",
    extract: "histories",
}


def read_and_assumed(run: Run, summary: Summary, jumps: int) -> Blocks:
    data, section = run.settings.data, run.settings.valuation
    spells, longest = run.warehouse.execute("select sum(spells), max(last_years) from profile").fetchone()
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
            "Sum insured": _sum_insured(run, summary),
            "Segments by": ", ".join(section.segment_by),
        },
    )
    yield facts(
        "Valuation",
        {
            "Policies in force": "each projected on the basis to the end of its contract" * is_projection(summary),
            "Term in years": "" if (term := run.settings.model.term) is None else written(term),
            "Experience studied": "after {}, up to {}".format(*section.study) if section.study else "",
            "Estimators": ", ".join(section.estimators),
            "Interest": _interest(run),
            "Forces of forward": _forces(run),
            **_reach(run, summary),
            "Intervals": _intervals(run),
            "Draws of cmaj": f"{section.draws:,}, seed {section.seed}" * ("cmaj" in section.estimators),
            "Floor on risk sets": f"{section.epsilon:g}" * bool(section.epsilon),
            "Censoring": "taken to be independent of the policies' own histories",
        },
    )
    yield from _as_read(run)
    yield from stated(run)
    files = [
        {"file": file["name"], "holds": holds, "bytes": file["bytes"], "hash": file["sha256"][:16]}
        for step, holds in _FILES.items()
        for file in run.details(step).get("files", [])
    ]
    if files:
        note = "The hash is the start of the file's SHA-256."
        yield table("Files", files, files[0], note, rest="manifest.json", wide=True)


def contract(model: Model, results: SegmentResults, per: str) -> Blocks:
    """A segment's payments with their amounts as solved, and its basis."""
    terms, solved = results.wording, {row["payment"]: row["amount"] for row in results["contracts"]}
    rows = [
        {
            "payment": payment.name,
            "amount": _how_much(payment, solved[payment.name]) + _how_meant(payment),
            "when": _when(payment),
        }
        for payment in terms.payments
    ]
    if rows:
        yield table("Payments", rows, rows[0], f"For one {per}. Times are years since issue.", wide=True)
    given = {}
    if model.scaled_states or terms.factor == "recorded":
        given["Scaled states"] = ", ".join(model.states[j] for j in model.scaled_states)
        given["Factor"] = _FACTORS.get(terms.factor) or written(terms.factor)
    if basis := terms.technical_basis:
        law = basis.mortality
        given["Technical interest"] = basis.interest if isinstance(basis.interest, str) else percent(basis.interest)
        given["Ages"] = f"{written('age' if basis.age is None else basis.age)} at issue" + (
            f", to {basis.end_age:g}" if basis.end_age else ""
        )
        given["Mortality"] = law.table.name if law.table else f"{law.a:g} + {law.b:g} · {law.c:g}^age"
    if given:
        yield facts("Scaling and technical basis", given)


def _as_read(run: Run) -> Blocks:
    accepted = run.warehouse.execute("select message from review where is_accepted order by rowid").fetchall()
    said = [*reading_notes(run), *rate_notes(run)]
    said += [f"Accepted in the valuation file: {message}" for (message,) in accepted]
    if rows := [{"message": text} for text in said]:
        listed = table("How the files were read", rows, ["message"], rest="what scaledflow check prints", wide=True)
        yield listed._replace(headers=[])


def _how_much(payment: PaymentSection, solved: float | None) -> str:
    if payment.amount == "technical_reserve":
        return "the technical reserve"
    unit = " a year" * (payment.rate is not None)
    given = payment.amount if payment.rate is None else payment.rate
    if given != "equivalence":
        return (given if isinstance(given, str) else f"{given:,.12g}") + unit
    if solved is None or math.isnan(solved):
        return "solved by equivalence for each policy"
    return f"{amount(solved, 2 if abs(solved) >= 10 else None)}{unit}, solved by equivalence"


def _how_meant(payment: PaymentSection) -> str:
    text = ", for each policy whatever its size" * (not payment.scaled)
    return text if payment.technical is None else f"{text}; in the technical basis, {written(payment.technical)}"


def _when(payment: PaymentSection) -> str:
    start = _time(payment.at or payment.start or 0)
    period = f" from {start} on" * bool(payment.start)
    if payment.end not in (None, math.inf):
        period = f" from {start} to {_time(payment.end)}"
    held, origins, targets = (" or ".join(names) for names in (payment.state, payment.origin, payment.to))
    if origins:
        return f"on a jump{period}: {origins} → {targets}"
    if payment.rate is not None:
        return f"continuously{period}, while in {held}"
    regularly = "yearly" if payment.per_year == 1 else f"{payment.per_year} times a year"
    often = regularly + period if payment.per_year else f"once, at {start}"
    return f"{often}, in {'advance' if payment.in_advance else 'arrears'}, if in {held}"


def _time(value: float | str) -> str:
    return value if isinstance(value, str) else years(value)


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


def _sum_insured(run: Run, summary: Summary) -> str:
    if (size := summary["headline"].get("size")) is None:
        return ""
    column = run.settings.data.columns.get("size", "size")
    return f"the column '{column}' of the policies in force, {amount(size)} in all, times each one's factor"


def _reach(run: Run, summary: Summary) -> dict[str, str]:
    section = run.settings.valuation
    horizon = f"{years(section.horizon)} years" if section.horizon else "as far as the data go"
    if is_projection(summary) or not section.estimators:
        return {"Horizon from issue": horizon * bool(section.estimators)}
    tail = "each state's own payments on the technical basis" if summary["closed"] else "none"
    return {"Horizon asked for": horizon, "Tail": tail}


def _forces(run: Run) -> str:
    if not any(ESTIMATORS[name].discounts for name in run.settings.valuation.estimators):
        return ""
    return "; ".join(
        f"{state} " + ", ".join(percent(p.force) + f" after {years(p.after)} years" * bool(p.after) for p in pieces)
        for state, pieces in run.settings.forward.force.items()
    )


def _intervals(run: Run) -> str:
    section = run.settings.valuation
    through_basis = run.settings.basis and section.in_force and section.standard_errors and not section.approved_basis
    ways = ["the infinitesimal jackknife through the basis"] if through_basis else []
    query = "select method, list(distinct estimator order by estimator) from standard_errors group by all order by all"
    how = {"jackknife": "the infinitesimal jackknife", "bootstrap": f"{section.bootstrap:,} bootstrap replicates"}
    methods = run.warehouse.execute(query).fetchall() if section.estimators else []
    return "; ".join([*ways, *(f"{how[method]} for {', '.join(names)}" for method, names in methods)]) or "none"
