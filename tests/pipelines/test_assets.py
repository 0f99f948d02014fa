"""The assets, as a data team's own Dagster sees them."""

import dagster as dg
import pytest
from dagster._core.definitions.data_version import CachingStaleStatusResolver, StaleStatus
from dagster._core.loader import LoadingContextForTest
from support.small_book import contents, edit, manifest, write_book

from scaledflow.pipelines.mount import portfolio_definitions, portfolio_partitions


def materialise(definitions, instance, selection=None, **more):
    return dg.materialize(definitions.assets, instance=instance, selection=selection, **more)


def stale(definitions, instance):
    graph = definitions.resolve_asset_graph()
    resolver = CachingStaleStatusResolver(instance, graph, LoadingContextForTest(instance))
    return {key.path[-1] for key in graph.get_all_asset_keys() if resolver.get_status(key) != StaleStatus.FRESH}


def metadata(result):
    made = (event.materialization for event in result.get_asset_materialization_events())
    return {one.asset_key.path[-1]: {key: item.value for key, item in one.metadata.items()} for one in made}


@pytest.mark.slow
def test_a_changed_curve_rediscounts_without_reading_the_histories(tmp_path, monkeypatch):
    definitions, instance = portfolio_definitions(write_book(tmp_path)), dg.DagsterInstance.ephemeral()
    first = materialise(definitions, instance)
    shown, before = metadata(first), contents(tmp_path / "out")
    assert shown["histories"]["dagster/row_count"] == 7
    assert "policy" in [column.name for column in shown["spells"]["dagster/column_schema"].columns]
    assert shown["policy_reserves"]["dagster/column_lineage"].deps_by_column["reserve"]
    checks = {check.check_name: check for check in first.get_asset_check_evaluations()}
    assert checks["no_policy_set_aside"].passed
    assert (checks["samples_not_thin"].passed, checks["samples_not_thin"].severity.value) == (False, "WARN")
    assert manifest(tmp_path / "out")["dagster"]["run_id"] == first.run_id
    assert stale(definitions, instance) == set()

    edit(tmp_path / "curve.csv", "0.02", "0.05")
    materialise(definitions, instance, ["interest_curve"])
    assert contents(tmp_path / "out") == before
    downstream = dg.AssetSelection.assets("interest_curve").downstream(include_self=False)
    behind = {key.path[-1] for key in downstream.resolve(definitions.assets)}
    assert {"reserves", "cash_flows"} <= stale(definitions, instance) <= behind
    assert not behind & {"histories", "spells", "estimates"}

    monkeypatch.delattr("scaledflow.assets.tables.inputs.histories.open_source")
    materialise(definitions, instance, downstream)
    assert stale(definitions, instance) == set()
    after = contents(tmp_path / "out")
    assert after["reserves.csv"] != before["reserves.csv"]
    assert after["occupation.csv"] == before["occupation.csv"]

    alone = materialise(definitions, instance, dg.AssetSelection.checks_for_assets("portfolio"))
    assert alone.get_asset_check_evaluations() and not alone.get_asset_materialization_events()

    edit(tmp_path / "valuation.toml", "horizon = 4", "horizon = 4\nlandmarks = [1]")
    assert stale(portfolio_definitions(tmp_path / "valuation.toml"), instance) <= behind


def test_invalid_input_fails_the_run_with_its_message(tmp_path):
    definitions = portfolio_definitions(write_book(tmp_path))
    edit(tmp_path / "histories.csv", "dead", "deceased")
    with pytest.raises(dg.Failure, match=r"histories\.csv, row 4, policy \[red\]A: 'deceased'"):
        materialise(definitions, None)


@pytest.mark.slow
def test_portfolios_mount_side_by_side_downstream_of_a_host_asset(tmp_path):
    life, pensions = write_book(tmp_path / "life"), write_book(tmp_path / "pensions")
    edit(pensions, "[data]", "[schedule]\nstart = 2024-01-01\n[data]")

    @dg.asset
    def policy_export():
        edit(tmp_path / "life/histories.csv", "007", "exported")

    host = dg.Definitions.merge(
        dg.Definitions(assets=[policy_export]),
        portfolio_definitions(life, name="life", deps=[policy_export]),
        portfolio_definitions(pensions, name="pensions"),
        portfolio_definitions(pensions, name="again"),
    )
    dg.Definitions.validate_loadable(host)
    materialise(host, None, dg.AssetSelection.assets(policy_export) | dg.AssetSelection.key_prefixes("life"))
    assert "exported" in (tmp_path / "life/out/life/policy_reserves.csv").read_text()
    assert not (tmp_path / "pensions/out").exists()


def test_a_teams_own_assets_can_share_the_valuation_dates(tmp_path):
    file = write_book(tmp_path)
    assert portfolio_partitions(file) is None
    edit(file, "as_of = 2024-12-31", "[schedule]\nstart = 2024-10-31")
    [assets] = portfolio_definitions(file).assets
    assert portfolio_partitions(file) == assets.partitions_def is not None
