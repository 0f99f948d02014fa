"""Every row of the extract reaches one shard, whoever reads it."""

import duckdb
import pandas as pd
import pytest
from support.book.running import ONE_LIFE, changed
from support.in_turn import InTurn

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import Valuation, parse
from scaledflow.assets.engine import dealing
from scaledflow.assets.engine.run import Run
from scaledflow.assets.tables.graph import CHECKING, called_for
from scaledflow.assets.tables.inputs.conventions import conventions

_ROWS = """
    select 'P' || (i * 37 % 101) as policy, date '2020-01-01' + i::int as issue, null::date as exit,
        'active' as status, 10 as term
    from range(101) as numbers(i) where i % {files} = {n}
"""


def histories(folder, **compute):
    settings = parse(Settings, changed(ONE_LIFE, data={"path": "part*"}, compute=compute))
    with Run(Valuation(settings, folder), None, folder / "scratch") as run:
        for step in called_for(settings, CHECKING[: CHECKING.index(conventions)]):
            run.build(step)
        files = run.shards.shards() if run.is_sharded else []
        policies = [[*pd.concat(map(pd.read_parquet, shard.tables["histories"]))["policy"]] for shard in files]
        return run.warehouse.execute("from histories order by file, row").df(), policies


@pytest.mark.parametrize(
    ("files", "kind", "is_shared", "readers"),
    [(2, "parquet", True, 4), (4, "parquet", True, 3), (1, "parquet", False, 1), (2, "csv", True, 1)],
)
def test_workers_read_parquet_that_they_have_and_the_run_all_else(
    files, kind, is_shared, readers, tmp_path, monkeypatch
):
    for n in range(files):
        duckdb.execute(f"copy ({_ROWS.format(files=files, n=n)}) to '{tmp_path / f'part{n}.{kind}'}'")
    written, write, stamps = [], dealing._write, iter(range(9))
    monkeypatch.setattr("scaledflow.assets.engine.run.Cluster", InTurn)
    monkeypatch.setattr(dealing, "_write", lambda *given: written.append(given) or write(*given))
    if not is_shared:
        monkeypatch.setattr(dealing, "_stamps", lambda paths: dict.fromkeys(paths, next(stamps)))
    rows, shards = histories(tmp_path, workers=3, shards=4)
    assert len(written) == readers
    pd.testing.assert_frame_equal(rows, histories(tmp_path)[0])
    assert [len(shard) for shard in shards] == [25, 25, 25, 26]
    assert [policy for shard in shards for policy in sorted(shard)] == sorted(rows["policy"])
