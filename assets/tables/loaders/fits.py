"""The fits from issue and their standard errors, from the warehouse."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.shards import runs
from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.contracts.payment_grid import time_grid
from scaledflow.estimators.methods.estimate import Estimate, Moves
from scaledflow.estimators.methods.estimator import Estimator
from scaledflow.estimators.methods.registry import ESTIMATORS
from scaledflow.estimators.samples.rows import Rows

_grid = lru_cache(4096)(time_grid)


@dataclass(frozen=True)
class Fit:
    segment: str
    estimator: Estimator
    estimate: Estimate
    horizon: float

    @property
    def key(self) -> dict[str, str]:
        return {"segment": self.segment, "estimator": self.estimator.name}

    def grid(self, run: Run) -> Floats:
        """Several steps and segments share it, so it must not be changed."""
        return _grid(self.horizon, run.settings.valuation.step)


def errors_by_fit(run: Run) -> dict[tuple[str, str], Floats]:
    """The standard errors of each fit that has some, in order of time and figure."""
    query = "select segment, estimator, list(se order by time, figure) from standard_errors group by all"
    found = zip(*run.warehouse.arrays(query).values(), strict=True)
    return {(segment, name): np.ma.filled(se, np.nan) for segment, name, se in found}


class _Stored(NamedTuple):
    segment: str
    estimator: str
    last_observed: float
    horizon: float
    warning: str | None


def fits(run: Run) -> list[Fit]:
    """The fits, read back from the warehouse."""
    heads = run.warehouse.execute(
        f"select initial, force, {', '.join(_Stored._fields)} from fits order by layer"
    ).fetchall()
    layer, *columns = run.warehouse.arrays("from estimates").values()
    rows, layers = Rows(*columns[:4]), dict[_Stored, list[Moves]]()
    for (initial, force, *head), part in zip(heads, runs(layer, len(heads)), strict=True):
        left, arrived, hazard = (column[part] for column in columns[4:])
        layers.setdefault(_Stored(*head), []).append(Moves(rows[part], left, arrived, hazard, initial, force))
    return [
        Fit(h.segment, ESTIMATORS[h.estimator], Estimate(0.0, 0, h.last_observed, tuple(moves), h.warning), h.horizon)
        for h, moves in layers.items()
    ]
