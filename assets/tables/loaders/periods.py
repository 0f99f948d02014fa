"""The rows of what is expected in each period after the valuation date, however the policies were valued."""

from collections.abc import Iterable, Sequence

import numpy as np

from scaledflow.assets.storage.frames import cross
from scaledflow.assets.storage.warehouse import Columns
from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.model import Model


def flow_rows(segment: str, payments: Sequence[str], times: Floats, flows: Floats) -> Columns:
    """`flows` has shape (payments, periods, 2): the amount and its present value."""
    flows = np.concatenate([flows, flows.sum(axis=0, keepdims=True)])
    keys = {"segment": segment, "payment": [*payments, "total"], "time": times}
    return cross(keys, amount=flows[..., 0], present_value=flows[..., 1])


def run_off_rows(model: Model, segment: str, paying: Iterable[int], times: Floats, counts: Floats) -> Columns:
    """`counts` has shape (states, periods + 1, 2): policies and H. An absorbing state shows only if it is `paying`."""
    shown = sorted({*np.flatnonzero(model.transient).tolist(), *paying})
    keys = {"segment": segment, "state": [model.states[j] for j in shown], "time": np.append(0.0, times)}
    return cross(keys, policies=counts[shown, :, 0], scaled=counts[shown, :, 1])
