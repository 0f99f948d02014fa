"""The headline and the charts for a notebook, which may run no script and must keep its own styles."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from scaledflow.assets.engine.run import Run
from scaledflow.assets.report.charts.blocks import Figure
from scaledflow.assets.report.charts.style import CONFIG
from scaledflow.assets.report.page import portfolio, segment_results
from scaledflow.assets.report.page.render import first_screen, templates
from scaledflow.assets.report.page.segment import Segment
from scaledflow.assets.report.summary.figures import by_segment, summary_of
from scaledflow.assets.report.summary.headline import Summary
from scaledflow.assets.tables.loaders.segments import segment_names


@dataclass(frozen=True, repr=False)
class Drawing:
    """One of the report's charts. A notebook shows it with its title and legend."""

    _figure: Figure

    @property
    def spec(self) -> dict[str, Any]:
        """The chart alone, as a Vega-Lite specification with its data."""
        return {"width": 560, "height": 230, "config": CONFIG} | self._figure.chart.spec

    def __repr__(self) -> str:
        return f"<chart: {self._figure.title}>"

    def _repr_html_(self) -> str:
        import vl_convert

        return str(_macros().drawing(self._figure, vl_convert.vegalite_to_svg(self.spec)))


class Overview(NamedTuple):
    summary: Summary
    charts: Mapping[str, Drawing]

    def html(self, tables: list[str]) -> str:
        return str(_macros().headline(first_screen(self.summary), tables, list(self.charts)))


def overview(run: Run) -> Overview:
    """With the charts of the whole portfolio, and those of its largest segment."""
    summary, segments = summary_of(run), by_segment(run)
    [largest] = segment_results.read(run, [row["segment"] for row in segments[:1]] or segment_names(run)[:1])
    sections = {
        "": portfolio.sections(run, summary, (), segments),
        f" ({largest.name})" if summary["segments"] > 1 else " ": Segment(run, largest, summary).sections(),
    }
    figures = [
        block._replace(title=(block.title + whose).strip())
        for whose, listed in sections.items()
        for section in listed
        for block in section.blocks
        if isinstance(block, Figure)
    ]
    return Overview(summary, {figure.title: Drawing(figure) for figure in figures})


def _macros() -> Any:
    return templates().get_template("notebook.html").module
