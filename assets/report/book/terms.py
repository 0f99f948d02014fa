"""The basis, the lookups and the scenarios as the valuation file states them."""

from scaledflow.assets.config.book_sections import BasisSection, ScenarioSection
from scaledflow.assets.engine.run import Run
from scaledflow.assets.report.charts.blocks import Blocks, table
from scaledflow.assets.report.summary.words import arrow, shifted, written

_ELSEWHERE = "the valuation file"


def stated(run: Run) -> Blocks:
    settings = run.settings
    if rows := [_entry(entry) for entry in settings.basis]:
        note = "A jump's force is its base, times a ratio for each cell where one is estimated."
        if approved := settings.valuation.approved_basis:
            note += f" The ratios used are those approved in {approved.name}."
        yield table("Basis", rows, rows[0], note, rest=_ELSEWHERE, wide=True)
    if rows := [{"name": name, "file": s.name, "by": ", ".join(s.by)} for name, s in settings.lookups.items()]:
        yield table("Lookups", rows, rows[0], rest=_ELSEWHERE)
    if rows := [{"scenario": scenario.name, "changes": _changes(scenario)} for scenario in settings.scenarios]:
        yield table("What each scenario changes", rows, rows[0], wide=True)


def _entry(entry: BasisSection) -> dict[str, str]:
    given = {
        "table": entry.table and entry.table.name,
        "force": entry.force,
        "yearly probability": entry.probability,
        "times": entry.times,
        "age": entry.age,
        "from duration": entry.start,
        "to duration": entry.end,
    }
    base = "; ".join(f"{key} {written(value)}" for key, value in given.items() if value is not None)
    ratio = "not estimated"
    if entry.estimate_by is not None:
        axes = [
            name + f" (bands at {', '.join(map(written, entry.bands.get(name, ())))})" * (name in entry.bands)
            for name in entry.estimate_by
        ]
        ratio = (f"by {' and '.join(axes)}" if axes else "one for all") + f", weighted by {entry.weight}"
        if entry.full_credibility:
            ratio += f", in full from {entry.full_credibility:,g} jumps"
    return {"jump": arrow({"from": "+".join(entry.origin), "to": entry.to}), "base": base or "1", "ratio": ratio}


def _changes(scenario: ScenarioSection) -> str:
    parts = []
    for force in scenario.forces:
        jump = f"{' or '.join(force.origin) or 'any state'} → {' or '.join(force.to)}"
        how = f" times {written(force.times)}" * (force.times != 1) + f" plus {written(force.plus)}" * (force.plus != 0)
        parts.append(f"{force.on or scenario.on} of {jump}{how}")
    parts += [f"{' and '.join(change.name)} times {written(change.times)}" for change in scenario.payments]
    if scenario.shift or scenario.curve:
        parts.append(f"interest from {scenario.curve.name}" if scenario.curve else shifted(scenario.shift))
    if once := scenario.at_once:
        parts.append(f"{100 * once.share:g}% of {' or '.join(once.origin) or 'all who can'} → {once.to} at once")
    return "; ".join(parts + ["only where a policy's reserve rises"] * scenario.only_if_worse) or "nothing"
