"""Many parts as one table, against the rows that nested loops give."""

from itertools import product

import numpy as np
import pytest

from scaledflow.assets.storage.warehouse import Warehouse
from scaledflow.assets.tables.loaders.crosses import Cross, joined


def test_each_part_has_a_row_for_each_combination_of_its_own_keys():
    given = [
        ("", [], [("a", "b")], None, 0.5),
        ("north", [0.0, 1.0, 1.5], [("a", "b"), ("b", None)], "thin", np.arange(6.0).reshape(2, 3).T),
        ("south", [0.0], [], None, np.empty(0)),
        ("Ærø", [2.0, 3.0], [("c", "a")], None, np.nan),
    ]
    parts, expected = [], []
    for segment, times, jumps, note, values in given:
        keys = {"segment": segment, "time": np.array(times), "from, to": jumps, "n": [7, 8][: 1 + (note is None)]}
        rows = list(product(times, jumps, keys["n"]))
        each = np.broadcast_to(np.ravel(values), len(rows))
        parts.append(Cross(keys, value=values, note=note))
        expected += [
            (segment, t, *j, n, None if np.isnan(v) else v, note) for (t, j, n), v in zip(rows, each, strict=True)
        ]
    with Warehouse() as warehouse:
        warehouse.put("found", joined(parts))
        assert warehouse.execute("from found").fetchall() == expected
        kinds = dict.fromkeys(["segment", "from", "to", "note"], "VARCHAR") | {"n": "BIGINT"}
        assert warehouse.schema("found") == kinds | {"time": "DOUBLE", "value": "DOUBLE"}
        warehouse.put("empty", joined(parts[:1]))
        assert warehouse.schema("empty") == warehouse.schema("found")


def test_values_that_do_not_fit_their_part_are_refused_even_if_the_whole_fits():
    with pytest.raises(ValueError, match="reshape"):
        joined([Cross({"n": [1, 2]}, value=[1.0]), Cross({"n": [3]}, value=[2.0, 3.0])])
