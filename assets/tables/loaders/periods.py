"""The rows of what is expected in each period after the valuation date, however the policies were valued."""

from collections.abc import Iterable, Sequence

import numpy as np

from scaledflow.assets.tables.loaders.crosses import Cross
from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.model import Model


def flow_cross(segments: Sequence[str], payments: Sequence[str], times: Floats, flows: Floats) -> Cross:
    """`flows` has shape (segments, payments, periods, 2): the amount and its present value."""
    flows = np.concatenate([flows, flows.sum(axis=1, keepdims=True)], axis=1)
    keys = {"segment": segments, "payment": [*payments, "total"], "time": times}
    return Cross(keys, amount=flows[..., 0], present_value=flows[..., 1])


def run_off_cross(model: Model, segments: Sequence[str], paying: Iterable[int], times: Floats, counts: Floats) -> Cross:
    """`counts` has shape (segments, states, periods + 1, 2): policies and H. An absorbing state shows if `paying`."""
    shown = sorted({*model.transient.nonzero()[0].tolist(), *paying})
    keys = {"segment": segments, "state": [model.states[j] for j in shown], "time": np.concatenate([[0.0], times])}
    counts = counts.take(shown, 1)
    return Cross(keys, policies=counts[..., 0], scaled=counts[..., 1])
