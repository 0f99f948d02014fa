from fnmatch import filter as matching

from support.small_book import edit

from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.engine.run import Run
from scaledflow.assets.publishing.lineage import SOURCES, column_lineage, parse
from scaledflow.assets.publishing.reconciliation import columns_of
from scaledflow.assets.simulation.portfolio_files import write_portfolio
from scaledflow.assets.tables.graph import STEPS, build_all, called_for

_OTHER_FORMS = {
    "events": "policy,time,state,factor\nA,0,active,1\nA,1,free_policy,0.5\nA,2,dead,\n",
    "census": "policy,entry,duration,status,factor\nA,1,2,dead,1\n",
}
_MODEL = """
[model]
initial = "active"
transitions = { active = ["free_policy", "dead"], free_policy = ["dead"] }
scaled_states = ["free_policy"]
factor = "recorded"
"""


def _valuations(folder):
    yield write_portfolio(folder / "spells", 50, 1)
    dated = write_portfolio(folder / "dated", 50, 1, dated=True)
    edit(dated, "# segment_by", "segment_by")
    yield dated
    for layout, text in _OTHER_FORMS.items():
        (folder / f"{layout}.csv").write_text(text)
        (folder / f"{layout}.toml").write_text(f'[data]\npath = "{layout}.csv"\nlayout = "{layout}"\n{_MODEL}')
        yield folder / f"{layout}.toml"


def test_every_sql_column_has_sources_and_every_named_column_exists(tmp_path):
    columns, traced = {}, {}
    for file in _valuations(tmp_path):
        with Run(Valuation.load(file), None, tmp_path / "scratch") as run:
            build_all(run)
            for step in called_for(run.settings):
                columns.setdefault(step.name, set()).update(columns_of(run, step))
                for column, sources in column_lineage(run, step).items():
                    traced.setdefault((step.name, column), set()).update(sources)
    assert {table for table, _ in traced} == {step.name for step in STEPS if step.kind == "duckdb"} & columns.keys()
    assert [column for column, sources in traced.items() if not sources] == []
    named = {
        column
        for table, entries in SOURCES.items()
        for own, sources in entries.items()
        for column in parse(f"{table}.{own} {sources}")
    }
    assert [(table, pattern) for table, pattern in named if not matching(columns[table], pattern)] == []
    assert ("in_force", "factor") in traced["policy_reserves", "reserve"]
