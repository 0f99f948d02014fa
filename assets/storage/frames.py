"""Small results as columns, ready for the warehouse."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from scaledflow.assets.storage.warehouse import Columns


def cross(keys: Mapping[str, Any], **values: Any) -> dict[str, Any]:
    """A row for each combination of the keys, the last varying fastest, with values in that order.

    A key that is one string has that value on every row. A key named "a, b" holds pairs and fills two columns.
    """
    axes = {name: np.array([key], object) if isinstance(key, str) else _column(key) for name, key in keys.items()}
    lengths = [len(axis) for axis in axes.values()]
    columns: dict[str, Any] = {}
    rows = math.prod(lengths)
    for n, (names, axis) in enumerate(axes.items()):
        for name, key in zip(names.split(", "), axis.T if axis.ndim == 2 else [axis], strict=True):
            column = np.empty((math.prod(lengths[:n]), len(key), math.prod(lengths[n + 1 :])), key.dtype)
            column[:] = key[:, None]
            columns[name] = column.reshape(rows)
    for name, value in values.items():
        column = _column(value)
        columns[name] = column.reshape(rows) if column.ndim else column.repeat(rows)
    return columns


def stack(parts: Iterable[Columns]) -> Columns:
    """Tables with the same columns, one after another."""
    first, *rest = parts
    return {name: np.concatenate([first[name], *(part[name] for part in rest)]) for name in first} if rest else first


def _column(values: Any) -> Any:
    column = np.asarray(values)
    return np.array(values, object) if column.dtype.kind == "U" else column
