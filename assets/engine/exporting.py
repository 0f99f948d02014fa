"""A result as a CSV file. The workers write the lines of a table whose parts they hold."""

import shutil
from functools import partial
from pathlib import Path

from scaledflow.assets.engine.each import each_shard
from scaledflow.assets.engine.parts import drafted
from scaledflow.assets.engine.run import Run
from scaledflow.assets.storage.export import write_csv


def parts_of(table: str) -> str:
    """The name under which shards hold the rows of a table that the warehouse keeps too."""
    return f"{table}_parts"


def export_csv(run: Run, table: str, path: Path) -> None:
    if not run.is_on_shards(parts_of(table)):
        return write_csv(run.warehouse, table, path)
    files = [shard.folder / path.name for shard in run.shards.shards()]
    each_shard(run, partial(_write_part, parts_of(table)), given=files)
    with path.open("wb") as whole:
        for n, file in enumerate(files):
            with file.open("rb") as part:
                if n:
                    part.readline()  # the header
                shutil.copyfileobj(part, whole)
    return None


def _write_part(table: str, shard: Run, file: Path) -> None:
    with drafted(file) as draft:
        write_csv(shard.warehouse, table, draft)
