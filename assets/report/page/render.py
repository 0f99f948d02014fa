"""report.html: one file that needs nothing else."""

from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from typing import Any, NamedTuple

from jinja2 import Environment, FunctionLoader, StrictUndefined

from scaledflow.assets.engine.run import Run
from scaledflow.assets.report.charts import vega
from scaledflow.assets.report.charts.blocks import Row
from scaledflow.assets.report.charts.style import CONFIG
from scaledflow.assets.report.page import assumptions, diagram, portfolio, segment_results
from scaledflow.assets.report.page.segment import Segment
from scaledflow.assets.report.summary import distrust, findings, headline
from scaledflow.assets.report.summary.figures import by_segment
from scaledflow.assets.report.summary.headline import Summary
from scaledflow.assets.report.summary.words import clipped
from scaledflow.assets.tables.loaders.segments import segment_names

SEGMENTS = 50
"""The most segments that have charts of their own."""

_SEGMENT_BYTES = 2_800_000  # with Vega's 0.9 MB and the bounded rest, the page stays under 5 MB
_SEGMENT_ROWS = 1_000_000  # of the result tables, to read for them
_DOUBTS = 3
_EXAMPLES = 5


class _Panel(NamedTuple):
    name: str
    html: str


def page(run: Run, summary: Summary, earlier: Sequence[Summary]) -> str:
    segments, jumps = by_segment(run), diagram.count_jumps(run)
    failures = findings.failures(run, _EXAMPLES)
    failed = {failure.check for failure in failures}
    template = templates().get_template("report.html")
    return template.render(
        **first_screen(summary, earlier),
        sections=portfolio.sections(run, summary, earlier, segments),
        panels=_panels(run, summary, segments),
        diagram=diagram.diagram(run.model, jumps),
        jumps=diagram.jump_table(run.model, jumps),
        assumptions=list(assumptions.read_and_assumed(run, summary, sum(jumps.values()))),
        from_issue=bool(run.settings.valuation.estimators),
        failures=failures,
        passed=[text for check, text in findings.checks(run).items() if check not in failed],
        version=version("scaledflow"),
        chart_config=CONFIG,
        source=_source,
        vega=vega.bundle(),
    )


def first_screen(summary: Summary, earlier: Sequence[Summary] = ()) -> dict[str, Any]:
    """What a template needs for the headline."""
    doubts = distrust.distinct_doubts(summary)
    return {
        "summary": summary,
        "subtitle": ". ".join(filter(None, (headline.subtitle(summary), headline.stamp(summary)))),
        "placeholder": headline.placeholder(summary),
        "reserve": headline.how_much(summary),
        "parts": headline.parts(summary),
        "sum_insured": headline.sum_insured(summary),
        "shortfall": headline.shortfall(summary),
        "answers": headline.answers(summary, earlier),
        "doubts": doubts,
        "foremost": distrust.foremost(doubts, _DOUBTS),
        "aside": distrust.ASIDE,
    }


def _panels(run: Run, summary: Summary, largest: Sequence[Row]) -> list[_Panel]:
    """As many of the largest segments as there is room for, in the order of the tables."""
    every = segment_names(run)
    names = list(dict.fromkeys([*(row["segment"] for row in largest), *every]))
    tables = filter(run.warehouse.has, ("cash_flows", "occupation", "reserves", "projection"))
    rows = max(1, sum(run.warehouse.value(f"select count(*) from {name}") for name in tables))
    count = max(1, min(SEGMENTS, _SEGMENT_ROWS * len(names) // rows))
    blocks: Any = templates().get_template("blocks.html").module
    panels, room = dict[str, _Panel](), _SEGMENT_BYTES
    for found in segment_results.read(run, names[:count]):
        html = blocks.sections(Segment(run, found, summary).sections())
        room -= len(html.encode())
        if room < 0 and panels:
            break
        panels[found.name] = _Panel(clipped(found.name), html)
    return [panels[name] for name in every if name in panels]


@cache
def templates() -> Environment:
    environment = Environment(
        loader=FunctionLoader(_source), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _source(name: str) -> str:
    return files("scaledflow.assets.report.templates").joinpath(name).read_text(encoding="utf-8")
