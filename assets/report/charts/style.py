"""The look that the report's charts and the study's share."""

from typing import Any

Spec = dict[str, Any]
"""A Vega-Lite specification, or a part of one."""

# Okabe and Ito's colours, which the colour-blind can tell apart.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, YELLOW, BLACK = "#E69F00", "#56B4E9", "#F0E442", "#000000"

# Lines differ in their dash too, so that none is told by its colour alone.
SOLID, DASHED, DOTTED, DASH_DOT = (1, 0), (6, 3), (2, 2), (8, 2, 2, 2)

CONFIG: Spec = {
    "view": {"stroke": None},
    "axis": {"gridColor": "#ececec", "labelFontSize": 12, "titleFontSize": 13, "titleFontWeight": "normal"},
}
