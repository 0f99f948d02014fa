"""The commands that materialise the assets."""

from dataclasses import replace
from datetime import date
from pathlib import Path

from scaledflow.assets.graph import called_for
from scaledflow.assets.manifest import Manifest
from scaledflow.assets.report import print_summary
from scaledflow.pipelines.assets import REPORT
from scaledflow.pipelines.in_process import materialise
from scaledflow.pipelines.portfolio import Portfolio
from scaledflow.pipelines.terminal import console, progress, say


def run(file: Path, out: Path | None, as_of: date | None, previous: Path | None) -> None:
    portfolio = replace(Portfolio.load(file, out, as_of), previous=previous)
    print_summary(_value(portfolio)["summary"], console())
    say(f"Report: {portfolio.out / 'report.html'}")


def _value(portfolio: Portfolio, key: str | None = None) -> Manifest:
    names = [*(step.name for step in called_for(portfolio.settings)), REPORT]
    with progress("starting") as show:
        return materialise(portfolio, lambda name: show(f"{key or ''} {name}", names.index(name), len(names)), key)
