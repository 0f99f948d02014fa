"""What a team relies on: tables that are there when reported, its own partitions, its checks and its settings."""

from datetime import date
from pathlib import Path

import dagster as dg
import duckdb
import pytest
from support.small_book import SETTINGS, contents, edit, manifest, rows, write_book

from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.publishing.verify import verify
from scaledflow.estimators.errors import InputError
from scaledflow.pipelines.mount import portfolio_definitions
from scaledflow.pipelines.periods import own_periods

MONTHS = dg.MonthlyPartitionsDefinition("2024-10-01")


def total(out, pattern="*"):
    return duckdb.sql(f"select sum(reserve) from '{out}/tables/portfolio/as_of={pattern}/*.parquet'").fetchall()[0][0]


def published_total(folder):
    return pytest.approx(sum(float(row["reserve"]) for row in rows(folder / "portfolio.csv")), rel=1e-13)


def test_an_asset_downstream_of_a_table_reads_this_runs_figures(tmp_path):
    file, out, read = write_book(tmp_path), tmp_path / "out/life", []

    @dg.asset(deps=[dg.AssetKey(["life", "portfolio"])])
    def ledger():
        read.append(total(out))

    def run(selection=None):
        assets = [*portfolio_definitions(file, name="life").assets, ledger]
        return dg.materialize(assets, selection=selection)

    result = run(dg.AssetSelection.assets(ledger).upstream())
    made = {event.asset_key.path[-1]: event.materialization for event in result.get_asset_materialization_events()}
    assert made["portfolio"].metadata["path"].value == f"{out}/tables/portfolio/as_of=2024-12-31/scaledflow.parquet"
    uri = made["portfolio"].metadata["dagster/uri"].value
    assert duckdb.sql(f"select sum(reserve) from '{uri}'").fetchall() == [(read[0],)]
    assert not (out / "manifest.json").exists()
    edit(file, "rate = 100", "rate = 200")
    run()
    assert read[1] == pytest.approx(2 * read[0]) == published_total(out)
    assert not any(verdict.fault for verdict in verify(out))

    edit(file, "rate = 200", "rate = 300")
    run(dg.AssetSelection.assets(ledger).upstream())
    assert "tables/portfolio/as_of=2024-12-31/scaledflow.parquet" in [v.name for v in verify(out) if v.fault]


def test_a_failed_run_claims_nothing_and_a_blocking_check_fails_it(tmp_path):
    file, out = write_book(tmp_path), tmp_path / "out"
    dg.materialize(portfolio_definitions(file, blocking=["no_policy_set_aside"]).assets)
    before = contents(out), total(out)
    edit(file, "rate = 100", "rate = 200")
    result = dg.materialize(portfolio_definitions(file, blocking=["samples_not_thin"]).assets, raise_on_error=False)
    assert "samples_not_thin blocks the report" in result.get_step_failure_events()[0].event_specific_data.error.message
    assert not result.get_asset_materialization_events()
    [check] = result.get_asset_check_evaluations()
    assert (check.check_name, check.passed, check.severity.value) == ("samples_not_thin", False, "ERROR")
    assert (contents(out), total(out)) == before


@pytest.mark.slow
def test_a_teams_month_is_valued_as_of_its_last_day(tmp_path, scaledflow, capfd):
    file, out = write_book(tmp_path), tmp_path / "out"
    export, curve = (dg.AssetSpec(name, partitions_def=MONTHS) for name in ("export", "curve"))
    ours = portfolio_definitions(
        file,
        partitions_def=MONTHS,
        deps={"extract": [export], "interest_curve": [curve]},
        owners=["team:actuarial"],
        tags={"line": "life"},
    )
    definitions = dg.Definitions.merge(ours, dg.Definitions(assets=[export, curve]))
    graph, job = definitions.resolve_asset_graph(), definitions.resolve_job_def("revalue")

    def parents(name, parent):
        found = graph.get_parent_partition_keys_for_child("2024-11-01", dg.AssetKey(parent), dg.AssetKey(name))
        return list(found.partitions_subset.get_partition_keys())

    assert parents("extract", "export") == parents("interest_curve", "curve") == ["2024-11-01"]
    assert parents("movement", "movement") == ["2024-10-01"]
    spec = ours.resolve_asset_graph().get(dg.AssetKey("report"))
    assert (spec.owners, spec.tags["line"], spec.pools) == (["team:actuarial"], "life", {"scaledflow"})

    assert job.execute_in_process(partition_key="2024-10-01").success
    result = job.execute_in_process({"ops": {"valuation": {"config": {"threads": 1}}}}, partition_key="2024-11-01")
    found = manifest(out / "2024-11-30")
    assert (found["as_of"], found["previous"], found["settings"]["compute"]["threads"]) == (
        "2024-11-30",
        "2024-10-31",
        1,
    )
    assert {check.partition for check in result.get_asset_check_evaluations()} == {"2024-11-01"}
    shown, headline = (
        result.get_asset_materialization_events()[-1].materialization.metadata,
        found["summary"]["headline"],
    )
    assert shown["reserve"].value == published_total(out / "2024-11-30") == total(out, "2024-11-30")
    assert shown["standard_error"] == dg.FloatMetadataValue(headline["se"])
    assert shown["policies_in_force"] == dg.IntMetadataValue(3)
    with pytest.raises(dg.Failure, match="nothing after 2024-12-31, so 2025-01-31 cannot be valued"):
        job.execute_in_process(partition_key="2025-01-01")

    october, november = total(out, "2024-10-31"), total(out, "2024-11-30")
    edit(file, "rate = 100", "rate = 200")
    capfd.readouterr()
    scaledflow("run valuation.toml --as-of 2024-11-30 --out out/2024-11-30")
    assert total(out) == pytest.approx(october + 2 * november)


def test_a_folder_of_one_valuation_keeps_only_its_tables_and_never_reads_them(tmp_path, scaledflow):
    file = write_book(tmp_path, SETTINGS.replace("histories.csv", "**/*.parquet"))
    duckdb.sql(f"copy (from '{tmp_path}/histories.csv') to '{tmp_path}/histories.parquet'")
    scaledflow("run valuation.toml")
    edit(file, "in_force = true", "")
    scaledflow("run valuation.toml --as-of 2024-06-30")
    found = {path.relative_to(tmp_path / "out").as_posix() for path in tmp_path.glob("out/**/*.parquet")}
    assert found == {f"tables/{path.stem}/as_of=2024-06-30/scaledflow.parquet" for path in tmp_path.glob("out/*.csv")}


@pytest.mark.parametrize(
    ("cron", "form", "key", "day", "before"),
    [
        ("0 0 1 * *", "%Y-%m", "2024-02", date(2024, 2, 29), date(2024, 1, 31)),
        ("0 0 1 */3 *", "%Y-%m-%d", "2024-10-01", date(2024, 12, 31), date(2024, 9, 30)),
        ("0 0 1 1 *", "%Y", "2023", date(2023, 12, 31), date(2022, 12, 31)),
        ("0 3 1 4 *", "%Y-%m-%d", "2023-04-01", date(2024, 3, 31), date(2023, 3, 31)),
    ],
)
def test_months_quarters_and_years_map_to_dates_and_back(tmp_path, cron, form, key, day, before):
    start = date(2022, 1, 1).strftime(form)
    theirs = dg.TimeWindowPartitionsDefinition(start, form, cron_schedule=cron, timezone="Pacific/Auckland")
    periods = own_periods(Valuation.load(write_book(tmp_path)), theirs)
    assert (periods.day(key), periods.key(day), periods.before(day), periods.after(before)) == (day, key, before, day)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"partitions_def": dg.DailyPartitionsDefinition("2024-01-01")}, "a month, a quarter or a year"),
        ({"partitions_def": dg.MonthlyPartitionsDefinition("2024-01-01", day_offset=15)}, "from the first"),
        ({"partitions_def": dg.StaticPartitionsDefinition(["a"])}, "time windows"),
        ({"deps": {"interest_curves": ["curve"]}}, "Did you mean 'interest_curve'"),
        ({"blocking": ["sample_not_thin"]}, "Did you mean 'samples_not_thin'"),
        ({"out": Path("s3://bucket/out")}, "must be given as text"),
    ],
)
def test_a_slip_in_mounting_is_named(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        portfolio_definitions(write_book(tmp_path), **options)
