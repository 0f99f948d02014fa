"""report.html."""

from collections.abc import Sequence
from html import escape

from scaledflow.assets.report import headline
from scaledflow.assets.run import Run


def page(run: Run, summary: headline.Summary, earlier: Sequence[headline.Summary]) -> str:
    lines = [*headline.how_much(summary), *(doubt.text for doubt in headline.doubts(summary))]
    return "<!doctype html><meta charset=utf-8>" + "".join(f"<p>{escape(line)}</p>" for line in lines)
