import pytest

from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.engine.run import Run
from scaledflow.assets.publishing.lineage import column_lineage, trace
from scaledflow.assets.publishing.reconciliation import columns_of
from scaledflow.assets.simulation.book_files import write_mixed_book
from scaledflow.assets.simulation.portfolio_files import write_portfolio
from scaledflow.assets.tables.graph import build_all, called_for

_EVENTS = "policy,time,state,factor\nA,0,active,1\nA,1,free_policy,0.5\nA,2,dead,\n"
_MODEL = """
[data]
path = "events.csv"
layout = "events"
[model]
initial = "active"
transitions = { active = ["free_policy", "dead"], free_policy = ["dead"] }
scaled_states = ["free_policy"]
factor = "recorded"
"""


@pytest.mark.parametrize(
    ("statements", "wanted"),
    [
        ("create table t as select a + b as x, 1 as y from s where c > 0", {"x": "ab", "y": ""}),
        ("create table t as with w as (select * replace (b as a) from s) select * exclude (b, c) from w", {"a": "b"}),
        ("create table t as select a as x, x * b as y from s", {"x": "a", "y": "ab"}),
        ("create table t as select lag(a) over w as x from s window v as (order by b), w as (v)", {"x": "ab"}),
        (
            "create table t as select a as x, count(*) as n, sum(b) as y from s group by all",
            {"x": "a", "n": "a", "y": "b"},
        ),
        ("create table t as select a from s union all select b from s union all select c from s", {"a": "abc"}),
        ("create table t as select a + (select max(b) from s) as x from s", {"x": "ab"}),
        (
            "create temp table u as select a as x from s; create table t as from u; insert into t select c from s",
            {"x": "ac"},
        ),
        (
            "create table t as select a as x, b as y from s; update t set x = x + c from s where y = b",
            {"x": "ac", "y": "b"},
        ),
        ("create table u (k text, v text); create table t as select v from s join u on b = k", {"v": "b"}),
    ],
)
def test_a_column_comes_from_what_its_sql_reads(statements, wanted):
    traced = trace([statements], lambda table: {name: {(table, name)} for name in "abc"})["t"]
    assert traced == {column: {("s", name) for name in names} for column, names in wanted.items()}


def events(folder):
    (folder / "events.csv").write_text(_EVENTS)
    (folder / "events.toml").write_text(_MODEL)
    return folder / "events.toml"


@pytest.mark.parametrize(
    ("write", "column", "source"),
    [
        (events, "stays.factor_after", "histories.factor"),
        (lambda folder: write_portfolio(folder, 50, 1), "stays.state", "histories.from_state"),
        (lambda folder: write_portfolio(folder, 50, 1, dated=True), "policy_reserves.reserve", "in_force.factor"),
        (lambda folder: write_mixed_book(folder, 200, 1), "portfolio.reserve", "projection.projected.reserve"),
    ],
    ids=["events", "spells", "landmarks", "book"],
)
def test_every_sql_table_is_traced_to_its_upstream_also_when_reused(tmp_path, caplog, write, column, source):
    valuation, path = Valuation.load(write(tmp_path)), tmp_path / "warehouse.duckdb"
    with Run(valuation, path, tmp_path / "scratch") as run:
        build_all(run)
    with Run(valuation, path, tmp_path / "scratch") as run:
        traced, upstream = {}, {}
        for step in called_for(run.settings):
            near = [other.name for other in step.upstream(run.settings)]
            upstream[step.name] = {*near, *(far for name in near for far in upstream[name])}
            for name, sources in column_lineage(run, step).items():
                assert name in columns_of(run, step)
                assert {asset for asset, _ in sources} <= upstream[step.name], step.name
                traced[f"{step.name}.{name}"] = [".".join(pair) for pair in sources]
    assert source in traced[column]
    assert {"stays", "faults", "spells", "profile", "transition_table"} <= {name.split(".")[0] for name in traced}
    assert "Cannot trace" not in caplog.text
