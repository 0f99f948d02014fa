"""One table from the small parts of many segments. Its key columns are laid out once, for all parts together."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from scaledflow.assets.storage.warehouse import Columns
from scaledflow.estimators.arrays import Ints


class Cross:
    """The arguments of `frames.cross`, put by for `joined`."""

    def __init__(self, keys: Mapping[str, Any], /, **values: Any) -> None:
        self.keys, self.values = keys, values


def joined(crosses: Iterable[Cross]) -> Columns:
    """The rows of each in turn. There must be one at least, and all have the same columns."""
    parts, columns = list(crosses), {}
    axes = {name: [_axis(part.keys[name]) for part in parts] for name in parts[0].keys}
    lengths = np.array([[len(axis) for axis in each] for each in axes.values()], np.int64)
    for n, (names, each) in enumerate(axes.items()):
        places = _places(lengths[:n].prod(axis=0), lengths[n], lengths[n + 1 :].prod(axis=0))
        if ", " in names:
            for side, name in enumerate(names.split(", ")):
                columns[name] = _text([pair[side] for pair in chain.from_iterable(each)], places)
        elif np.asarray(each[0]).dtype.kind in "OU":
            columns[names] = _text(list(chain.from_iterable(each)), places)
        else:
            columns[names] = np.concatenate(each)[places]
    rows = lengths.prod(axis=0).tolist()
    return columns | {name: _values([part.values[name] for part in parts], rows) for name in parts[0].values}


def _axis(key: Any) -> Any:
    return [key] if isinstance(key, str) else key


def _places(outer: Ints, length: Ints, inner: Ints) -> Ints:
    """Each row's place in a key's axes, end to end. A part has its axis `outer` times, and each value `inner` times."""
    runs = np.repeat(length, outer)
    places = np.repeat(np.repeat(np.cumsum(length) - length, outer) - (np.cumsum(runs) - runs), runs)
    places += np.arange(len(places))
    return places if (inner == 1).all() else np.repeat(places, np.repeat(inner, outer * length))


def _text(labels: Sequence[str | None], places: Ints) -> Any:
    """Each row holds its label's number, which the warehouse reads as the text."""
    return pa.chunked_array([pa.array(labels, pa.string()).dictionary_encode().take(places)])


def _values(given: Sequence[Any], rows: Sequence[int]) -> Any:
    """A part has a value for each row, or one for all. Only the latter can be text."""
    if given[0] is None or isinstance(given[0], str):
        return _text(given, np.repeat(np.arange(len(rows)), rows))
    arrays = zip(map(np.asarray, given), rows, strict=True)
    return np.concatenate([array.reshape(count) if array.ndim else array.repeat(count) for array, count in arrays])
