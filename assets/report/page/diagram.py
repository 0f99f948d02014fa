"""The states and their jumps, laid out on a ring: there no arrow runs through a state, whatever the graph."""

import cmath
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from scaledflow.assets.engine.run import Run
from scaledflow.assets.report.charts.blocks import TableBlock, table
from scaledflow.assets.report.summary.words import clipped
from scaledflow.estimators.model import Model

Jumps = Mapping[tuple[int, int], int]

ARROWS = 30  # more cannot be followed by eye
_BOX = complex(124, 38)  # a point is x + iy
_BEND = 36


class Box(NamedTuple):
    label: str
    centre: complex
    absorbing: bool
    scaled: bool


class Arrow(NamedTuple):
    path: str
    jumps: int
    label_at: complex


class Diagram(NamedTuple):
    size: complex
    box: complex
    boxes: list[Box]
    arrows: list[Arrow]
    note: str


def count_jumps(run: Run) -> Jumps:
    """Each transition's jumps in all segments, over all the time observed."""
    query = """
        select origin, target, sum(policies)::bigint from transition_table
        where origin >= 0 and target >= 0 group by all
    """
    counts = run.warehouse.execute(query).fetchall()
    seen = {(j, k): count for j, k, count in counts if j == k or (j, k) in run.model.transitions}
    return dict.fromkeys(run.model.transitions, 0) | dict(sorted(seen.items()))


def jump_table(model: Model, jumps: Jumps) -> TableBlock:
    rows = [
        {"from": model.states[j], "to": model.states[k] if j != k else "a new factor", "jumps": count}
        for (j, k), count in sorted(jumps.items(), key=lambda jump: -jump[1])
    ]
    note = "In all segments, also after the horizon."
    return table("Jumps observed", rows, rows[0], note, rest="the warehouse's transition_table")


def diagram(model: Model, jumps: Jumps) -> Diagram:
    drawn = sorted(model.transitions, key=lambda pair: -jumps[pair])[:ARROWS]
    states = sorted({state for pair in drawn for state in pair})
    centres = dict(zip(states, _ring(len(states)), strict=True))
    curves = [_curve(centres[j], centres[k], bent=(k, j) in drawn) for j, k in drawn]
    labels: list[complex] = []
    for curve in curves:
        obstacles = [point for other in curves if other is not curve for point in _points(other, 0, 1)]
        labels.append(_clearest(curve, obstacles, labels))
    note = "Grey states are absorbing." + " A double border marks a scaled state." * bool(model.scaled_states)
    if len(drawn) < len(model.transitions):
        note += f" Only the {ARROWS} most frequent of {len(model.transitions):,} transitions are drawn."
    corner = complex(max(c.real for c in centres.values()), max(c.imag for c in centres.values()))
    return Diagram(
        corner + _BOX / 2 + complex(4, 20),
        _BOX,
        [Box(clipped(model.states[j], 17), centres[j], not model.transient[j], model.scaled[j]) for j in states],
        [
            Arrow("M{} Q{} {}".format(*(f"{p.real:.0f},{p.imag:.0f}" for p in curve)), jumps[pair], label)
            for pair, curve, label in zip(drawn, curves, labels, strict=True)
        ],
        note,
    )


def _ring(count: int) -> list[complex]:
    """Clockwise from the top left, and wide enough for the boxes not to touch."""
    radius = max(150 if count < 4 else 190, 38 * count)
    first = math.pi if count < 4 else math.pi * (1 + 1 / count)
    ring = [cmath.rect(radius, first + 2 * math.pi * n / count) for n in range(count)]
    points = [complex(point.real * (1.15 if count == 3 else 1), point.imag * 0.65) for point in ring]
    origin = complex(min(p.real for p in points), min(p.imag for p in points)) - _BOX / 2 - complex(4, 20)
    return [point - origin for point in points]


def _curve(start: complex, end: complex, bent: bool) -> tuple[complex, complex, complex]:
    """From the edge of one box to that of another. Arrows both ways bend apart."""
    control = (start + end) / 2 + bent * _BEND * 1j * (start - end) / abs(start - end)
    return _edge(start, control), control, _edge(end, control)


def _edge(centre: complex, towards: complex) -> complex:
    way = towards - centre
    return centre + way / max(abs(way.real) / (_BOX.real / 2 + 4), abs(way.imag) / (_BOX.imag / 2 + 4))


def _points(curve: Sequence[complex], first: float, last: float) -> list[complex]:
    start, control, end = curve
    steps = (first + (last - first) * n / 12 for n in range(13))
    return [(1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end for t in steps]


def _clearest(curve: Sequence[complex], lines: Sequence[complex], labels: Sequence[complex]) -> complex:
    """Where a count is not taken for another arrow's: as near the middle as the others allow."""
    candidates = _points(curve, 0.2, 0.8)

    def clearance(point: complex) -> tuple[float, float]:
        gaps = [abs(point - other) for other in lines] + [abs(point - other) / 2 for other in labels]
        return min([36, *gaps]), -abs(point - candidates[6])

    return max(candidates, key=clearance)
