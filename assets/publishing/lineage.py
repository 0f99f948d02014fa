"""Which columns each column of a SQL table is computed from, read off the statements that built it.

A column comes from those in its expression and its window; a count of rows, from those that it is grouped by.
Filters do not count, and a join only where it looks a value up. The trail ends at arrays and at files.
"""

import logging
from collections.abc import Callable, Iterator
from typing import Any

import sqlglot
from sqlglot import exp
from sqlglot.optimizer.qualify import qualify
from sqlglot.optimizer.scope import Scope, traverse_scope

from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Step
from scaledflow.assets.publishing.reconciliation import columns_of
from scaledflow.assets.tables.graph import called_for

Origins = dict[str, set[tuple[str, str]]]
"""For each column of a table or query, in order: the stored tables and columns behind it."""


def column_lineage(run: Run, step: Step) -> dict[str, list[tuple[str, str]]]:
    """For each column, the assets and columns that it comes from. A side table's column is `table.column`."""
    others = (other for other in called_for(run.settings) if other is not step)
    owner = {table: other.name for other in others for table in (other.name, *other.also)}

    def stored(table: str) -> Origins:
        columns = columns_of(run, table) if table in owner else {}
        return {name: {(owner[table], name if owner[table] == table else f"{table}.{name}")} for name in columns}

    try:
        tables = trace(run.statements(step), stored)
    except sqlglot.errors.SqlglotError as error:  # no valuation should fail for want of its lineage
        logging.getLogger(__name__).warning("Cannot trace the columns of %s: %s", step.name, error)
        return {}
    return {column: sorted(sources) for column, sources in tables.get(step.name, {}).items() if sources}


def trace(statements: list[str], stored: Callable[[str], Origins]) -> dict[str, Origins]:
    """The origins of each table that the statements create, add to or update."""
    made: dict[str, Origins] = {}

    def origins(query: Any) -> Origins:
        names = {table.name for table in query.find_all(exp.Table)}
        return _of_query(query, {name: made[name] if name in made else stored(name) for name in names})

    for statement in (one for text in statements for one in sqlglot.parse(text, "duckdb")):
        if not isinstance(statement, exp.Create | exp.Insert | exp.Update) or not (target := statement.find(exp.Table)):
            continue
        if isinstance(statement, exp.Update):
            for column, sources in origins(_as_query(statement)).items():
                made.setdefault(target.name, {}).setdefault(column, set()).update(sources)
        elif not isinstance(statement.expression, exp.Query):
            made.setdefault(target.name, {column.name: set() for column in statement.find_all(exp.ColumnDef)})
        elif isinstance(statement, exp.Create):
            made[target.name] = origins(statement.expression)
        elif target.name in made:
            made[target.name] = _stacked(made[target.name], origins(statement.expression))
    return made


def _as_query(update: exp.Update) -> exp.Select:
    query = exp.select(*(exp.alias_(pair.right, pair.left.name) for pair in update.expressions)).from_(update.this)
    return query.join(other.this) if (other := update.find(exp.From)) else query


def _of_query(query: Any, tables: dict[str, Origins]) -> Origins:
    schema: dict[str, object] = {name: dict.fromkeys(columns, "text") for name, columns in tables.items() if columns}
    query = qualify(query, dialect="duckdb", schema=schema, validate_qualify_columns=False, quote_identifiers=False)
    found: dict[int, Origins] = {}
    for scope in traverse_scope(query):  # each comes after those that it reads
        if isinstance(node := scope.expression, exp.SetOperation):
            found[id(node)] = _stacked(found[id(node.left.unnest())], found[id(node.right.unnest())])
        else:
            found[id(node)] = _of_select(scope, tables, found)
    return found[id(query)]


def _of_select(scope: Scope, tables: dict[str, Origins], found: dict[int, Origins]) -> Origins:
    select: Any = scope.expression
    windows = {window.name: window for window in select.args.get("windows") or ()}
    sources = {
        alias: found.get(id(source.expression), {}) if isinstance(source, Scope) else tables.get(source.name, {})
        for alias, source in scope.sources.items()
    }
    own: Origins = {}

    def behind(expression: Any) -> Iterator[tuple[str, str]]:
        for node in expression.walk(prune=lambda node: id(node) in found):
            if id(node) in found:  # a subquery
                yield from (source for column in found[id(node)].values() for source in column)
            elif isinstance(node, exp.Column):
                yield from (sources.get(node.table, {}) if node.table else own).get(node.name, ())
            elif isinstance(node, exp.Window) and node.alias in windows:
                yield from behind(windows[node.alias])
            elif isinstance(node, exp.Count) and isinstance(node.this, exp.Star) and select.args.get("group"):
                keys = [column for column in select.selects if not column.find(exp.AggFunc)]
                for key in keys if select.args["group"].args.get("all") else [select.args["group"]]:
                    yield from behind(key)

    for join in select.args.get("joins") or ():
        looked_up = sources.get(join.alias_or_name, {})
        is_lookup = all("." in column for origins in looked_up.values() for _, column in origins)
        if join.args.get("on") and is_lookup:  # made from arrays, or a side table such as the states' labels
            keys = set(behind(join.args["on"]))
            sources[join.alias_or_name] = {name: origins | keys for name, origins in looked_up.items()}
    for column in select.selects:
        own[column.alias_or_name] = set(behind(column))
    return own


def _stacked(first: Origins, second: Origins) -> Origins:
    """Rows below rows: columns match by position."""
    return first | {name: first[name] | more for name, more in zip(first, second.values(), strict=False)}
