"""The commands that come before a valuation. None of them needs Dagster."""

from datetime import date
from pathlib import Path

from scaledflow.pipelines.terminal import progress, say


def check(file: Path, as_of: date | None) -> None:
    from scaledflow.assets import checking
    from scaledflow.assets.valuation_file import Valuation

    valuation = Valuation.load(file).at(as_of)
    with progress("reading") as show:
        understood, findings = checking.check(valuation, show)
    for topic, text in understood.items():
        say(f"{topic:<12}{text}")
    for finding in findings:
        where = f"{finding.segment}: " if finding.segment not in (None, "all") else ""
        say(f"{'Warning':<12}{where}{finding.message}", "yellow")
    say(f"{valuation.name} is ready to run.", "bold")
