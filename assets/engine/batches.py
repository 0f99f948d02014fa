"""A large book on one machine, a batch of policies at a time, so that memory does not grow with the book.

A batch looks like a worker's shard. Each table with rows for each policy shows only the batch's, and `own` counts
them from 0. Nothing is copied for that: a second connection finds views of those names before the tables.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

from scaledflow.assets.engine.run import Run
from scaledflow.assets.storage.quoting import identifier
from scaledflow.assets.storage.warehouse import Warehouse

POLICIES_A_BATCH = 2**18

_BY_POLICY = """
    select coalesce(list(table_name), []) from duckdb_columns()
    where column_name = 'own' and database_name = current_database()
"""


def batch_edges(run: Run) -> list[int]:
    """The first `own` of each batch, and then the number of policies."""
    policies = run.warehouse.value("select count(*) from policy_columns")
    count = max(math.ceil(policies / POLICIES_A_BATCH), 1)
    return [policies * n // count for n in range(count + 1)]


def batches(run: Run, making: Sequence[str]) -> Generator[Run]:
    """A run for each. What it has put in the tables `making` is then added to those of the whole."""
    whole = run.warehouse
    home = identifier(whole.value("select current_database()"))
    tables = [table for table in whole.value(_BY_POLICY) if table not in making]
    for first, end in pairwise(batch_edges(run)):
        whole.free_memory()
        with _apart(whole, home) as part:
            part.learn(run.model)
            for table in map(identifier, tables):
                rows = f"from {home}.{table} where own >= {first} and own < {end}"
                part.execute(f"create temp view {table} as select * replace (own - {first} as own) {rows}")
            part.execute(f"create temp view stays as from {home}.stays semi join policy_columns using (policy)")
            part.log.clear()
            yield run.on(part)
            if not first:
                whole.log += part.log
            for table in making:
                if not first:
                    part.create_for(f"{home}.{table}", f"from {table}")
                part.execute(f"insert into {home}.{table} select * replace (own + {first} as own) from {table}")


@contextmanager
def _apart(whole: Warehouse, home: str) -> Iterator[Warehouse]:
    """It reads the warehouse's tables, and makes its own in memory."""
    whole.execute("attach ':memory:' as batch_of_policies")
    try:
        with whole.another() as part:
            part.execute("set search_path = ?", [f"batch_of_policies.main,{home}.main"])
            yield part
    finally:
        whole.execute("detach batch_of_policies")
