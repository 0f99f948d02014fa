"""The study's figures as Vega-Lite specifications."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from scaledflow.assets.report.charts import style
from scaledflow.assets.report.charts.style import Spec
from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.simulation.study import POLICIES, SNAPSHOT, PaperFigures

_STYLES = {
    "truth": (style.BLACK, style.SOLID),
    "saj": (style.VERMILION, style.SOLID),
    "2daj": (style.BLUE, style.DASHED),
    "cmaj 1": (style.GREEN, style.DASHED),
    "cmaj 2": (style.SKY, style.DOTTED),
    "cmaj 3": (style.PURPLE, style.DASH_DOT),
    "mean of cmaj": (style.GREEN, style.DASHED),
}
_LEGEND = {"orient": "top", "title": None, "labelFontSize": 12, "symbolType": "stroke", "symbolSize": 700}
_FRAME = {"width": 640, "height": 300, "background": "white", "config": style.CONFIG | {"legend": _LEGEND}}
_OCCUPATION = "Scaled occupation of the free policy"


class StudyFigure(NamedTuple):
    title: str
    caption: str
    spec: Spec


def charts(figures: PaperFigures) -> list[StudyFigure]:
    """The paper's four figures, in its order. Censoring is uniform on (20, 80) in all of them."""
    occupation = StudyFigure(
        f"Scaled occupation by saj and by three draws of cmaj, {POLICIES:,} policies",
        "All four estimates use the same policies. The draws differ only in who is sent to the cemetery.",
        _lines(figures.grid, figures.free_policy, _OCCUPATION),
    )
    draws = StudyFigure(
        f"{len(figures.draws)} draws of cmaj at {SNAPSHOT:g} years, on the same policies",
        "The spread of the draws is noise that saj does not have.",
        _histogram(figures),
    )
    cash_flows = [
        StudyFigure(
            f"Accumulated cash flow by saj and 2daj, {policies:,} policies",
            "Benefits less premiums, undiscounted, without the single premium of 100,000 at issue. "
            "Nobody is censored in the first 20 years, so there the two estimates are equal.",
            _lines(figures.grid, curves, "Accumulated cash flow per policy"),
        )
        for policies, curves in figures.cash_flows.items()
    ]
    return [occupation, draws, *cash_flows]


def _styled(names: Sequence[str]) -> Spec:
    colours, dashes = zip(*(_STYLES[name] for name in names), strict=True)
    return {
        channel: {"field": "name", "type": "nominal", "scale": {"domain": names, "range": list(styles)}}
        for channel, styles in (("color", colours), ("strokeDash", dashes))
    }


def _lines(grid: Floats, curves: Mapping[str, Floats], label: str) -> Spec:
    points = [
        {"name": name, "time": time, "value": value}
        for name, curve in curves.items()
        for time, value in zip(grid.tolist(), curve.tolist(), strict=True)
    ]
    axes = {
        "x": {"field": "time", "type": "quantitative", "title": "Years since issue"},
        "y": {"field": "value", "type": "quantitative", "title": label},
    }
    mark = {"type": "line", "strokeWidth": 1.6}
    return _FRAME | {"data": {"values": points}, "mark": mark, "encoding": axes | _styled(list(curves))}


def _histogram(figures: PaperFigures) -> Spec:
    at = np.searchsorted(figures.grid, SNAPSHOT)
    marks = {name: float(figures.free_policy[name][at]) for name in ("truth", "saj")}
    marks["mean of cmaj"] = float(figures.draws.mean())
    counts, edges = np.histogram(figures.draws, bins=12)
    bins = zip(edges[:-1].tolist(), edges[1:].tolist(), counts.tolist(), strict=True)
    title = f"{_OCCUPATION} at {SNAPSHOT:g} years"
    x = {"field": "value", "type": "quantitative", "title": title, "scale": {"zero": False}, "axis": {"tickCount": 8}}
    bars = {
        "data": {"values": [{"value": low, "end": high, "draws": count} for low, high, count in bins]},
        "mark": {"type": "rect", "fill": "#c8c8c8", "stroke": "white"},
        "encoding": {
            "x": x,
            "x2": {"field": "end"},
            "y": {"field": "draws", "type": "quantitative", "title": "Draws"},
            "y2": {"datum": 0},
        },
    }
    rules = {
        "data": {"values": [{"name": name, "value": value} for name, value in marks.items()]},
        "mark": {"type": "rule", "strokeWidth": 2},
        "encoding": {"x": x} | _styled(list(marks)),
    }
    return _FRAME | {"layer": [bars, rules]}
