"""The kinds of chart, as Vega-Lite specifications. A user's labels are only ever data in them."""

import math
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from scaledflow.assets.report.charts import style
from scaledflow.assets.report.charts.blocks import Chart, Key, Row
from scaledflow.assets.report.charts.style import Spec
from scaledflow.assets.report.summary.words import clipped

Values = Sequence[float | None]

_COLOURS = (style.BLUE, style.VERMILION, style.GREEN, style.PURPLE, style.ORANGE, style.SKY, "#555555")
_DASHES = (style.SOLID, style.DASHED, style.DOTTED, style.DASH_DOT)
SERIES = len(_COLOURS)
"""The most that one chart can tell apart."""

GREY = SERIES - 1
"""The look of what is only a background."""

YEARS: Spec = {
    "type": "quantitative",
    "title": "Years since issue",
    "axis": {"grid": False, "tickCount": 7},
    "scale": {"nice": False},
}
WHOLE_YEARS = YEARS | {
    "axis": {"format": "d", "tickMinStep": 1, "tickCount": 6, "grid": False},
    "scale": {"zero": False, "nice": False, "padding": 8},
}
_TOOLTIP = [{"field": "name", "title": "Of"}, {"field": "value", "title": "Value", "format": ",.8~r"}]
_BY_SIGN = {"condition": {"test": "datum.value < 0", "value": style.VERMILION}, "value": style.BLUE}


class Series(NamedTuple):
    name: str
    x: Sequence[Any]
    y: Values
    look: int = 0  # which colour and dash


class Band(NamedTuple):
    name: str
    x: Sequence[Any]
    lower: Values
    upper: Values
    look: int = 0
    opacity: float = 0.18


def lines(
    series: Sequence[Series],
    title: str,
    bands: Sequence[Band] = (),
    *,
    x: Spec = YEARS,
    percent: bool = False,
    zero: bool = True,
    **mark: object,
) -> Chart:
    """Lines over bands. A band without a name is left out of the legend."""
    bands = [band for band in bands if any(value is not None for value in band.lower)]
    extent = [value for line in series for value in line.y] + [value for band in bands for value in band.upper]
    y = _axis(title, extent, percent) | {"scale": {"zero": zero}}
    encoding = {"x": x | {"field": "x"}, "y": y | {"field": "value"}}
    at = {"field": "x", "type": x["type"], "title": x["title"]}
    at |= {"timeUnit": "utcyearmonthdate"} if x["type"] == "temporal" else {"format": ".6~g"}
    areas = [
        _columns({"x": band.x, "value": band.lower, "upper": band.upper})
        | {
            "mark": {"type": "area", "color": _COLOURS[band.look], "opacity": band.opacity},
            "encoding": {"y2": {"field": "upper"}},
        }
        for band in bands
    ]
    legend = [Key(clipped(line.name), _COLOURS[line.look], _DASHES[line.look % len(_DASHES)]) for line in series]
    drawn = [
        _columns({"x": line.x, "value": line.y}, name=key.label)
        | {
            "mark": {"type": "line", "color": key.colour, "strokeDash": key.dash, "strokeWidth": 2}
            | mark
            | {"point": {"color": key.colour, "opacity": int(bool(mark.get("point") or len(line.x) == 1))}},
            "encoding": {"tooltip": [*_TOOLTIP, at]},
        }
        for line, key in zip(series, legend, strict=True)
    ]
    legend += [Key(band.name, _COLOURS[band.look], opacity=band.opacity) for band in bands if band.name]
    return Chart({"encoding": encoding, "layer": areas + drawn}, legend)


def stacked(series: Sequence[Series], net: Series, title: str, x: Spec = YEARS, labels: Sequence[str] = ()) -> Chart:
    """A bar for each period that ends at an x, with gains above the axis and losses below, and their sum."""
    room_at_issue = net.x[-1] / len(net.x) / 2 * any(part.y[0] for part in series)  # its bar stands left of 0
    starts = [net.x[0] - room_at_issue, *net.x[:-1]]
    named, tooltip = ({"period": labels}, [*_TOOLTIP, {"field": "period", "title": "In"}]) if labels else ({}, _TOOLTIP)
    above, below, layers = [0.0] * len(net.x), [0.0] * len(net.x), []
    legend = [Key(clipped(part.name), _COLOURS[part.look]) for part in series]
    for part, key in zip(series, legend, strict=True):
        bases, tops = [], []
        for n, value in enumerate(part.y):
            side = above if (value or 0) > 0 else below
            bases.append(side[n])
            side[n] += value or 0
            tops.append(side[n])
        columns = {"x": starts, "end": net.x, "base": bases, "top": tops, "value": part.y}
        layers.append(
            _columns(columns | named, name=key.label)
            | {
                "mark": {"type": "rect", "color": key.colour, "stroke": "white", "strokeWidth": 0.4},
                "encoding": {"x2": {"field": "end"}, "y2": {"field": "base"}, "tooltip": tooltip},
            }
        )
    middles = [(start + end) / 2 for start, end in zip(starts[1:], net.x[1:], strict=True)]
    mark = {"type": "line", "color": style.BLACK, "strokeWidth": 1.5}
    if any(above) and any(below):
        layers.append(_columns({"x": middles, "top": net.y[1:]}) | {"mark": mark})
        legend.append(Key(net.name, style.BLACK, style.SOLID))
    encoding = {"x": x | {"field": "x"}, "y": _axis(title, above + below) | {"field": "top"}}
    return Chart({"encoding": encoding, "layer": layers}, legend)


def intervals(rows: Sequence[Row], label: str, title: str) -> Chart:
    """A row for each reserve: a dot on its interval."""
    columns = {"name": _distinct(row[label] for row in rows), "value": [row["reserve"] for row in rows]}
    columns |= {end: [row[end] for row in rows] for end in ("lower", "upper")}
    x = _axis(title, columns["value"]) | {"scale": {"zero": False, "padding": 8}}
    rule = {"x": x | {"field": "lower"}, "x2": {"field": "upper"}}
    dot = {"x": x | {"field": "value"}, "tooltip": _TOOLTIP}
    layers = [
        {"mark": {"type": "rule", "color": style.BLUE, "strokeWidth": 2, "opacity": 0.5}, "encoding": rule},
        {"mark": {"type": "circle", "color": style.BLUE, "size": 55, "opacity": 1}, "encoding": dot},
    ]
    return Chart(_columns(columns) | _rows(len(rows) * (15 if len(rows) > 12 else 28)) | {"layer": layers})


def bars(rows: Sequence[Row], label: str, value: str, title: str, *, percent: bool = False) -> Chart:
    """A bar for each row, under its label, so that a long label fits on a phone."""
    columns = {"name": _distinct((row[label] for row in rows), 50), "value": [row[value] for row in rows]}
    frame = _rows(34 * len(rows))
    frame["encoding"]["y"]["axis"] |= {"labelAlign": "left", "labelPadding": 0, "labelOffset": -6, "labelLimit": 320}
    x = _axis(title, columns["value"], percent) | {"field": "value"}
    frame["encoding"] |= {"x": x, "color": _BY_SIGN, "tooltip": _TOOLTIP}
    return Chart(_columns(columns) | frame | {"layer": [{"mark": {"type": "bar", "size": 11, "yOffset": 8}}]})


def rates(cells: Sequence[Row], by: str) -> Chart:
    """For each cell its observed rate on an interval and its fitted rate, over a bar of its exposure."""
    columns = {name: [row[name] for row in cells] for name in ("exposure", "observed", "fitted", "lower", "upper")}
    names = _distinct(row["cell"] for row in cells)
    slant = -40 if len(names) * max(map(len, names)) > 56 else 0
    x: Spec = {"field": "name", "type": "nominal", "sort": None, "title": by or None}
    y = _axis("Rate a year", [], percent=True)
    tooltip = [{"field": "name", "title": "Cell"}, {"field": "exposure", "title": "Years at risk", "format": ",.0f"}]
    tooltip += [{"field": name, "title": name.capitalize(), "format": ".3p"} for name in ("observed", "fitted")]
    years: Spec = _axis("Years at risk", columns["exposure"]) | {"field": "exposure"}
    years["axis"] |= {"orient": "right", "grid": False}
    fitted = {"type": "tick", "color": style.VERMILION, "thickness": 3, "opacity": 1, "size": min(28, 240 / len(names))}
    marks = [
        {"mark": fitted, "encoding": {"y": y | {"field": "fitted"}}},
        {
            "mark": {"type": "rule", "color": style.BLUE, "strokeWidth": 1.5},
            "encoding": {"y": y | {"field": "lower"}, "y2": {"field": "upper"}},
        },
        {
            "mark": {"type": "circle", "color": style.BLUE, "size": 36, "opacity": 1},
            "encoding": {"y": y | {"field": "observed"}},
        },
    ]
    y["axis"] |= {"orient": "left"}
    behind = {"mark": {"type": "bar", "color": _COLOURS[GREY], "opacity": 0.13}, "encoding": {"y": years}}
    spec = {
        "height": 170,
        "encoding": {"x": x | {"axis": {"labelAngle": slant, "labelOverlap": len(names) > 16}}, "tooltip": tooltip},
        "layer": [behind, {"layer": marks}],
        "resolve": {"scale": {"y": "independent"}},
    }
    legend = [Key("observed, with 95% interval", style.BLUE, style.SOLID), Key("fitted", style.VERMILION, style.SOLID)]
    legend.append(Key("years at risk", _COLOURS[GREY], opacity=0.13))
    return Chart(_columns(columns | {"name": names}) | spec, legend)


def waterfall(steps: Sequence[Row], title: str) -> Chart:
    """From the opening to the closing. Those two are marks and not bars, so that the axis need not start at 0."""
    names, values = [row["step"] for row in steps], [row["reserve"] or 0.0 for row in steps]
    levels = [*accumulate(values[:-1]), values[-1]]
    columns = {"name": names, "value": values, "level": levels, "before": [None, *levels[:-2], None]}
    columns["next"] = [*names[1:], names[-1]]
    x = _axis(title, levels) | {"field": "level", "scale": {"zero": False, "padding": 8}}
    layers = [
        {"mark": {"type": "rule", "color": "#555555"}, "encoding": {"x": x, "y2": {"field": "next"}}},
        {
            "transform": [{"filter": "datum.before != null"}],
            "mark": {"type": "bar", "size": 18},
            "encoding": {"x": x, "x2": {"field": "before"}, "color": _BY_SIGN, "tooltip": _TOOLTIP},
        },
        {
            "transform": [{"filter": "datum.before == null"}],
            "mark": {"type": "tick", "color": style.BLACK, "thickness": 4, "size": 22, "opacity": 1},
            "encoding": {"x": x, "tooltip": _TOOLTIP},
        },
    ]
    legend = [Key("raises the reserve", style.BLUE), Key("lowers it", style.VERMILION)]
    return Chart(_columns(columns) | _rows(29 * len(steps)) | {"layer": layers}, legend)


def _axis(title: str, values: Iterable[float | None], percent: bool = False) -> Spec:
    """An axis of amounts, in millions or billions where their digits would crowd it."""
    largest = max((abs(value) for value in values if value and math.isfinite(value)), default=0.0)
    labels = {"format": ".4~%" if percent else ",.8~g"}
    if largest >= 1e15:
        labels = {"format": ".2~e"}
    elif largest >= 2e6 and not percent:
        unit, name = (1e9, "billions") if largest >= 2e9 else (1e6, "millions")
        title, labels = f"{title} ({name})", {"labelExpr": f"format(datum.value / {unit}, ',.8~g')"}
    return {"type": "quantitative", "title": title, "axis": labels | {"tickCount": 5}}


def _rows(height: int) -> Spec:
    axis = {"title": None, "ticks": False, "domain": False, "labelLimit": 150, "labelPadding": 8}
    y = {"field": "name", "type": "nominal", "sort": None, "axis": axis}
    return {"height": height, "encoding": {"y": y}}


def _columns(columns: dict[str, Any], **constants: str) -> Spec:
    """Data by column, which takes a third of the room that rows do."""
    values = {name: [_short(value) for value in column] for name, column in columns.items()}
    return {
        "data": {"values": [values | constants], "format": {"parse": None}},
        "transform": [{"flatten": list(columns)}],
    }


def _short(value: Any) -> Any:
    if isinstance(value, float):
        return float(f"{value:.8g}") if math.isfinite(value) else None
    return value


def _distinct(labels: Iterable[str], length: int = 26) -> list[str]:
    """Labels for an axis, where two that are clipped alike would share a row. The space keeps one such as
    'constructor' from being taken for a member of a JavaScript object."""
    short = [clipped(label, length) for label in labels]
    return [f" {label}" + (f" ({n + 1})" if short.count(label) > 1 else "") for n, label in enumerate(short)]
