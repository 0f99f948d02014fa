"""What a comparison of two dates finds, however the policies were valued, and the two tables that hold it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Details, digest
from scaledflow.assets.storage.frames import cross, stack
from scaledflow.assets.storage.warehouse import Columns
from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.in_force.movement import STEPS

MOVEMENT_CHECKS = {
    "previous_date_comparable": "The previous valuation, if one is named, could be compared with this one.",
    "previous_histories_kept": "The previous date's policies are valued on today's terms from its own histories.",
}

Payments = Mapping[str, Mapping[str, float]]
"""For each segment, the sum of each payment."""


@dataclass(frozen=True)
class Comparison:
    steps: Mapping[str, Floats] = field(default_factory=dict)  # by segment: (steps, 3), policies, reserve and tail
    actual: Payments = field(default_factory=dict)
    expected: Payments = field(default_factory=dict)
    doubts: Mapping[str, str] = field(default_factory=dict)  # by check
    by_jump: Mapping[str, Floats] = field(default_factory=dict)  # on a basis, by segment: each entry's experience
    files: Sequence[Details] = ()  # that an unpublished previous date was worked out from


def put_movement(run: Run, found: Comparison) -> Details:
    """Returns what versions the table, and those made from the same comparison."""
    for check, message in found.doubts.items():
        run.warn(check, message)
    run.warehouse.put("movement", _movement_rows(run, found))
    by_jump = {segment: parts.tolist() for segment, parts in found.by_jump.items()}
    return {
        "found": digest(run.warehouse.records("from movement"), found.actual, found.expected, found.doubts, by_jump),
        "previous_files": list(found.files),
    }


def _movement_rows(run: Run, found: Comparison) -> Columns:
    """A segment has the step `changed terms` only where they changed something."""
    parts = [_rows(run, "", "step", [], policies=0, reserve=0.0, tail=0.0)]
    for segment, sums in sorted(found.steps.items()):
        shown = [n for n, name in enumerate(STEPS) if name != "changed terms" or sums[n].any()]
        names, (policies, reserve, tail) = [STEPS[n] for n in shown], sums[shown].T
        parts.append(_rows(run, segment, "step", names, policies=policies.astype(int), reserve=reserve, tail=tail))
    return stack(parts)


def actual_expected_rows(run: Run, found: Comparison) -> Columns:
    parts = [_rows(run, "", "payment", [], actual=0.0, expected=0.0, difference=0.0)]
    for segment, paid in sorted(found.expected.items()):
        sides = [[sums.get(name, 0.0) for name in paid] for sums in (found.actual.get(segment, {}), paid)]
        actual, expected = (np.array([*side, sum(side)], float) for side in sides)
        values = {"actual": actual, "expected": expected, "difference": actual - expected}
        parts.append(_rows(run, segment, "payment", [*paid, "total"], **values))
    return stack(parts)


def _rows(run: Run, segment: str, key: str, names: list[str], **values: Any) -> Columns:
    since = np.array([run.previous.as_of if run.previous else None], "datetime64[D]")
    return cross({"segment": segment, "since": since, key: np.array(names, object)}, **values)
