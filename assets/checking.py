"""Read and validate a valuation's input with the very steps that a run uses, and say what was understood."""

from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.config.wording import Wording, is_book
from scaledflow.assets.engine.run import Finding, Run
from scaledflow.assets.publishing.manifest import WAREHOUSE
from scaledflow.assets.publishing.reconciliation import source_rows
from scaledflow.assets.tables.graph import CHECKING, called_for
from scaledflow.assets.tables.loaders.contracts import Rules, applying_overrides
from scaledflow.assets.tables.loaders.layout import reading_notes, sql_context
from scaledflow.assets.tables.loaders.rates import rate_notes

_LISTED = 8
_SPOKEN = {"technical_reserve": "the technical reserve", "equivalence": "by equivalence"}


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
    query = "select state, target, count(*) from spells group by all"
    made = {(j, k): count for j, k, count in run.warehouse.execute(query).fetchall()}
    dated = sql_context(run)["dated"]
    return {
        "Files": _some(column("select name from extract order by file")),
        "Rows": f"{source_rows(run):,} in the {settings.data.layout} layout, "
        + ("with dates" if dated else f"with times in {settings.data.time_unit}"),
        "Read as": " ".join(reading_notes(run)),
        "Rates read as": " ".join(rate_notes(run)),
        "As of": f"{settings.as_of}, with {in_force:,} policies in force" if in_force else "",
        "Policies": f"{policies:,}, with {spells:,} spells and {jumps:,} jumps, seen for up to {longest:.4g} years",
        "Jumps": "; ".join(
            f"{made.get((j, k), 0):,} {model.states[j]} to {model.states[k]}" for j, k in model.transitions
        ),
        "Scaled": ", ".join(settings.model.scaled_states)
        + (f", with the factor {settings.model.factor}" if settings.model.scaled_states else ""),
        "Segments": _some(column("select name from segments order by segment")) if section.segment_by else "",
        "Payments": "; ".join(_payments(run)) if settings.payments else "none",
        "Terms": _terms(run) if is_book(settings) else "",
        "Basis": "; ".join(_entries(run)) if settings.basis else "",
        "Interest": f"the curve {section.curve.path}" if section.curve else f"{100 * (section.interest or 0):.6g}%",
        "Estimators": ", ".join(section.estimators),
        "Scenarios": _some([scenario.name for scenario in settings.scenarios]),
    }


def _payments(run: Run) -> Iterator[str]:
    """Each with its amounts over the segments, and its formulas."""
    wordings = [Wording.of(run.settings, [run.settings.segments[n] for n in rules]) for rules in _rules(run)]
    query = "select payment, min(amount), max(amount) from contracts group by payment order by min(rowid)"
    for name, least, most in run.warehouse.execute(query).fetchall():
        given = (p.amount if p.rate is None else p.rate for w in wordings for p in w.payments if p.name == name)
        solved = ("equivalence",) * (least is not None)
        texts = [_SPOKEN.get(text, text) for text in given if isinstance(text, str) and text not in solved]
        amounts = [] if least is None else [" to ".join(map(_amount, dict.fromkeys([least, most])))]
        yield f"{name} {' or '.join([*amounts, *(f'({text})' for text in dict.fromkeys(texts))])}"


def _rules(run: Run) -> list[Rules]:
    return sorted(set(applying_overrides(run).values()))


def _terms(run: Run) -> str:
    """The range of each over the policies that count."""
    parts = []
    for name, words in (("age", "ages at issue"), ("term", "terms in years"), ("equivalence", "by equivalence")):
        query = f"select min({name}), max({name}) from policy_terms semi join spells using (own)"
        if (ends := run.warehouse.execute(query).fetchall()[0])[0] is not None:
            parts.append(f"{words} {' to '.join(dict.fromkeys(f'{end:.4g}' for end in ends))}")
    return "; ".join(parts)


def _entries(run: Run) -> Iterator[str]:
    query = (
        'select "from", "to", count(*), sum(jumps), min(used), max(used) from basis group by all order by min(rowid)'
    )
    for section, (origin, to, cells, jumps, *used) in zip(
        run.settings.basis, run.warehouse.execute(query).fetchall(), strict=True
    ):
        rates = " to ".join(dict.fromkeys(f"{end:.3g}" for end in used))
        how = f"{rates} {'times its base' if section.has_base or section.times else 'a year'}"
        where = f" in {cells:,} cells" * (cells > 1)
        yield f"{origin} to {to} " + (
            "as given" if section.estimate_by is None else f"{how}, from {jumps:,} jump{'s' * (jumps != 1)}{where}"
        )


def _amount(value: float) -> str:
    """Cents for a sum of money, and six digits for a rate on each unit of size."""
    return f"{value:,.2f}" if abs(value) >= 100 or value == round(value, 2) else f"{value:.6g}"


def _some(names: list[str]) -> str:
    return ", ".join(names[:_LISTED]) + (f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else "")
