"""A table derived with no sort, from one whose rows are in order of policy.

DuckDB keeps the order of rows through a join only within one thread. So the source is cut between policies into a
slice for each thread, each slice streams through the query on a connection of its own, and they commit in turn.
No order is taken on trust: the query checks each row whose neighbours it reads, and so is a result whose order
matters. If one is out of place, the caller sorts after all.
"""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import duckdb

from scaledflow import sql
from scaledflow.assets.engine.cluster import RowQuery
from scaledflow.assets.storage.warehouse import Warehouse

ROWS_A_SLICE = 2**17
"""At the least. A smaller table is sorted in less time than it takes to plan for it."""

_OUT_OF_ORDER = "out of order"  # the error of sql/macros/neighbours.sql


class Streamed(NamedTuple):
    """A query as it is written for rows in order."""

    text: str
    parameters: Mapping[str, Any] | None
    order: Sequence[str] = ()  # if later steps rely on the result's order, that within a policy
    sort_by: Sequence[str] | None = None  # if the source has to be sorted first, the order within a policy


def is_large(warehouse: Warehouse, table: str) -> bool:
    """Whether it is worth streaming. Never so on a cluster, where the table is a view of the shards."""
    return warehouse.has(table) and warehouse.value(f"select count(*) from {table}") >= ROWS_A_SLICE


def is_in_order(warehouse: Warehouse, table: str, order: Sequence[str] = ()) -> bool:
    """Whether the rows come by policy, and within a policy by `order`."""
    return bool(warehouse.value(sql.render("is_in_order", table=table, order=order)))


def count_policies(warehouse: Warehouse, table: str) -> int:
    """A row without a number counts as one."""
    query = f"select count(distinct policy) + count(*) filter (policy is null) from {table}"
    if is_large(warehouse, table) and is_in_order(warehouse, table):
        opens = "policy is distinct from lag(policy) over ()"
        query = f"select count(*) from (select {opens} as opens from {table}) where opens"
    return int(warehouse.value(query))


def stream(warehouse: Warehouse, query: RowQuery, streamed: Streamed, threads: int) -> bool:
    """Build the query's table, in order of policy, and say whether that could be done."""
    query = replace(query, text=streamed.text, parameters=streamed.parameters)
    with ExitStack() as stack:
        source = stack.enter_context(_in_order(warehouse, query.source, streamed.sort_by))
        stack.enter_context(_joins_as_written(warehouse))
        warehouse.create_for(query.table, query.text, query.parameters)
        slices = {stack.enter_context(_beside(warehouse, query)): rows for rows in _slices(warehouse, source, threads)}
        try:
            _insert(query, slices)
        except duckdb.InvalidInputException as error:
            if _OUT_OF_ORDER not in str(error):
                raise
            return False
    return not streamed.order or is_in_order(warehouse, query.table, streamed.order)


@contextmanager
def _in_order(warehouse: Warehouse, table: str, sort_by: Sequence[str] | None) -> Iterator[str]:
    if sort_by is None:
        yield f"main.{table}"
        return
    warehouse.execute("attach ':memory:' as _sorted")  # unlike a temporary table, every connection sees it
    try:
        warehouse.execute(f"create table _sorted.{table} as from {table} order by {', '.join(['policy', *sort_by])}")
        yield f"_sorted.{table}"
    finally:
        with suppress(duckdb.FatalException):  # a full disk has its own error on the way
            warehouse.execute("detach _sorted")


@contextmanager
def _joins_as_written(warehouse: Warehouse) -> Iterator[None]:
    """Only the left side of a join keeps its order."""
    warehouse.execute("set disabled_optimizers = 'join_order, build_side_probe_side'")
    try:
        yield
    finally:
        with suppress(duckdb.FatalException):
            warehouse.execute("reset disabled_optimizers")


@contextmanager
def _beside(warehouse: Warehouse, query: RowQuery) -> Iterator[Warehouse]:
    """Another connection in a transaction, with what only the first one could see."""
    with warehouse.another() as other:
        other.learn(query.model)
        for table in query.lookups:
            if warehouse.value("select count(*) from duckdb_tables() where table_name = ? and temporary", [table]):
                other.put(table, warehouse.columns(f"from {table}"), temporary=True)
        other.execute("begin")
        yield other


def _slices(warehouse: Warehouse, source: str, threads: int) -> list[str]:
    rows = warehouse.value(f"select max(rowid) + 1 from {source}")
    count, edges = max(min(threads, rows // ROWS_A_SLICE), 1), {0, rows}
    for near in (n * rows // count for n in range(1, count)):
        policy = warehouse.value(f"select policy from {source} where rowid = {near}")
        edge = warehouse.value(f"select rowid from {source} where rowid > {near} and policy > ? limit 1", [policy])
        edges.add(edge or rows)
    return [sql.render("slice", table=source, start=start, end=end) for start, end in pairwise(sorted(edges))]


def _insert(query: RowQuery, slices: dict[Warehouse, str]) -> None:
    def insert(other: Warehouse) -> None:
        sliced = f"with {query.source} as not materialized ({slices[other]}) from ({query.text})"
        other.execute(f"insert into {query.table} {sliced}", query.parameters)

    with ThreadPoolExecutor(len(slices)) as pool:
        try:
            for done in as_completed([pool.submit(insert, other) for other in slices]):
                done.result()
        except BaseException:
            for other in slices:
                other.connection.interrupt()
            raise
    for other in slices:
        other.execute("commit")
