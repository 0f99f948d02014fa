"""Large tables are stored in a way of their own, and read back the same."""

import numpy as np

from scaledflow.assets.storage.warehouse import Warehouse


def test_many_rows_keep_their_order_types_and_nulls(tmp_path):
    numbers = np.arange(300_000)
    text = np.array([None, "", "ærø", "x" * 300_000], object)[np.minimum(numbers, 4) % 4]
    holes = np.where(numbers % 7, numbers / 3, np.nan)
    columns = {"left": numbers, "small": (numbers % 9).astype(np.int16), "holes": holes, "text": text}
    with Warehouse(tmp_path / "file.duckdb") as warehouse:
        warehouse.put("many", columns | {"whole": np.where(numbers, numbers / 3, np.inf)})
    with Warehouse(tmp_path / "file.duckdb", read_only=True) as warehouse:
        assert list(warehouse.schema("many").values()) == ["BIGINT", "SMALLINT", "DOUBLE", "VARCHAR", "DOUBLE"]
        assert warehouse.execute("select count(holes), count(whole) from many").fetchall() == [(257_142, 300_000)]
        found = warehouse.columns("from many")
    for name, column in columns.items():
        np.testing.assert_array_equal(found[name].to_numpy(), column)


def test_the_limit_on_memory_comes_back_as_it_was(tmp_path):
    with Warehouse(tmp_path / "file.duckdb", memory_limit="2GB") as warehouse:
        limit = warehouse.value("select current_setting('memory_limit')")
        for _ in range(3):
            warehouse.put("many", {"number": np.arange(300_000)})
            warehouse.free_memory()
        assert warehouse.value("select current_setting('memory_limit')") == limit
