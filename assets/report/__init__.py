"""The reports: a summary for the manifest and the terminal, one HTML page, and a workbook.

A published summary can be printed without the warehouse, so whatever reads one is imported late.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from scaledflow.assets.report.summary.headline import Summary
from scaledflow.assets.report.terminal import print_summary

if TYPE_CHECKING:
    from scaledflow.assets.engine.run import Run

__all__ = ["Summary", "print_summary", "summarise", "write_reports"]


def summarise(run: "Run") -> Summary:
    """The headline figures and the gravest findings. It survives JSON, and is small whatever the portfolio."""
    from scaledflow.assets.report.summary.figures import summary_of

    return summary_of(run)


def write_reports(run: "Run", folder: Path, summary: Summary, earlier: Sequence[Summary] = ()) -> None:
    """Write report.html and report.xlsx. `earlier` holds the summaries of earlier valuation dates, oldest first."""
    from scaledflow.assets.report.page.render import page
    from scaledflow.assets.report.workbook import write_workbook

    (folder / "report.html").write_text(page(run, summary, earlier), encoding="utf-8")
    write_workbook(run, folder / "report.xlsx", summary, earlier)
