"""Read and validate a valuation's input with the very steps that a run uses, and say what was understood."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.engine.run import Finding, Run
from scaledflow.assets.publishing.manifest import WAREHOUSE
from scaledflow.assets.publishing.reconciliation import row_count
from scaledflow.assets.tables.graph import CHECKING, called_for
from scaledflow.assets.tables.inputs.histories import histories
from scaledflow.assets.tables.loaders.layout import sql_context

_LISTED = 8


def check(valuation: Valuation, progress: Callable[[str, int, int], object]) -> tuple[dict[str, str], list[Finding]]:
    """What was understood, by topic, and what to distrust."""
    steps, findings = list(called_for(valuation.settings, CHECKING)), []
    with (
        TemporaryDirectory(prefix="scaledflow-") as folder,
        Run(valuation, Path(folder) / WAREHOUSE, Path(folder) / "scratch") as run,
    ):
        for done, step in enumerate(steps):
            progress(step.name, done, len(steps))
            findings += run.build(step).findings
        return {topic: text for topic, text in _understood(run).items() if text}, findings


def _understood(run: Run) -> dict[str, str]:
    def column(query: str) -> list[str]:
        return [text for (text,) in run.warehouse.execute(query).fetchall()]

    settings, model, section = run.settings, run.model, run.settings.valuation
    totals = "select sum(policies), sum(spells), sum(jumps), sum(in_force), max(last_years) from profile"
    policies, spells, jumps, in_force, longest = run.warehouse.execute(totals).fetchall()[0]
    amounts = "select payment, min(amount), max(amount) from contracts group by payment order by min(rowid)"
    payments = [_payment(*row) for row in run.warehouse.execute(amounts).fetchall()]
    query = "select state, target, count(*) from spells group by all"
    made = {(j, k): count for j, k, count in run.warehouse.execute(query).fetchall()}
    dated = sql_context(run)["dated"]
    return {
        "Files": _some(column("select name from extract order by file")),
        "Rows": f"{row_count(run, histories):,} in the {settings.data.layout} layout, "
        + ("with dates" if dated else f"with times in {settings.data.time_unit}"),
        "Read as": " ".join(run.details(histories)["notes"]),
        "As of": f"{settings.as_of}, with {in_force:,} policies in force" if in_force else "",
        "Policies": f"{policies:,}, with {spells:,} spells and {jumps:,} jumps, seen for up to {longest:.4g} years",
        "Jumps": "; ".join(
            f"{made.get((j, k), 0):,} {model.states[j]} to {model.states[k]}" for j, k in model.transitions
        ),
        "Scaled": ", ".join(settings.model.scaled_states)
        + (f", with the factor {settings.model.factor}" if settings.model.scaled_states else ""),
        "Segments": _some(column("select name from segments order by segment")) if section.segment_by else "",
        "Payments": "; ".join(payments) if settings.payments else "none",
        "Interest": f"the curve {section.curve.path}" if section.curve else f"{100 * (section.interest or 0):.6g}%",
        "Estimators": ", ".join(section.estimators),
    }


def _payment(name: str, least: float | None, most: float) -> str:
    if least is None:
        return f"{name} (the technical reserve)"
    return f"{name} {' to '.join(map(_amount, dict.fromkeys([least, most])))}"


def _amount(value: float) -> str:
    """Cents for a sum of money, and six digits for a rate on each unit of size."""
    return f"{value:,.2f}" if abs(value) >= 100 or value == round(value, 2) else f"{value:.6g}"


def _some(names: list[str]) -> str:
    return ", ".join(names[:_LISTED]) + (f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else "")
