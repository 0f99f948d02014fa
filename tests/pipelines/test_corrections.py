"""A corrected date leaves the next one opening at the old figure, until that is valued again."""

import os
import shutil
from datetime import datetime

import dagster as dg
import pytest
from dagster._core.definitions.data_version import CachingStaleStatusResolver, StaleStatus
from dagster._core.loader import LoadingContextForTest
from support.small_book import HISTORIES, SETTINGS, edit, write_book

from scaledflow.pipelines.mount import portfolio_definitions

OCTOBER, NOVEMBER = "2024-10-31", "2024-11-30"
MONTHLY = SETTINGS.replace("as_of = 2024-12-31", "[schedule]\nstart = 2024-10-01\nsettle_seconds = 0")


@pytest.fixture
def file(tmp_path):
    for day in (OCTOBER, NOVEMBER):
        (tmp_path / f"{day}.csv").write_text(HISTORIES)
    return write_book(tmp_path, MONTHLY.replace("histories.csv", "{date}.csv"))


def correct_october(file):
    edit(file.with_name(f"{OCTOBER}.csv"), "C,2021-06-01", "C,2022-06-01")


def test_backfill_and_verify_name_the_later_date(scaledflow, file, tmp_path):
    def backfill(first, last):
        return " ".join(scaledflow(f"backfill valuation.toml --from {first} --to {last}").split())

    backfill(OCTOBER, NOVEMBER)
    assert "out of date" not in backfill(OCTOBER, OCTOBER)
    correct_october(file)
    assert f"{NOVEMBER} is out of date" in backfill(OCTOBER, OCTOBER)
    shutil.move(tmp_path / "out", tmp_path / "moved")
    assert f"{OCTOBER} now closes at" in " ".join(scaledflow(f"verify moved/{NOVEMBER}", 2).split())
    shutil.move(tmp_path / "moved", tmp_path / "out")
    assert "out of date" not in backfill(NOVEMBER, NOVEMBER)
    scaledflow(f"verify out/{NOVEMBER}")


def test_a_date_without_a_movement_is_out_of_date_once_the_one_before_comes(scaledflow, file, tmp_path):
    def backfill(day):
        return " ".join(scaledflow(f"backfill valuation.toml --from {day} --to {day}").split())

    (tmp_path / f"{OCTOBER}.csv").unlink()
    assert "out of date" not in backfill(NOVEMBER)
    (tmp_path / f"{OCTOBER}.csv").write_text(HISTORIES)
    assert f"{NOVEMBER} is out of date" in backfill(OCTOBER)
    assert "lacks an opening" in " ".join(scaledflow(f"verify out/{NOVEMBER}", 2).split())
    assert "out of date" not in backfill(NOVEMBER)


def test_verify_follows_the_extract_of_a_date_that_was_never_published(scaledflow, file):
    scaledflow(f"backfill valuation.toml --from {NOVEMBER} --to {NOVEMBER}")
    scaledflow(f"verify out/{NOVEMBER}")
    correct_october(file)
    assert f"{OCTOBER}.csv has changed" in scaledflow(f"verify out/{NOVEMBER}", 2)


def test_a_backfill_from_an_extract_that_is_older_than_its_date_says_so(scaledflow, tmp_path):
    write_book(tmp_path, MONTHLY)
    os.utime(tmp_path / "histories.csv", (datetime(2024, 11, 2, 12).timestamp(),) * 2)
    for day, is_too_old in ((OCTOBER, False), (NOVEMBER, True)):
        said = " ".join(scaledflow(f"backfill valuation.toml --from {day} --to {day}").split())
        assert ("the extract was written on 2024-11-02" in said) == is_too_old


def test_verify_follows_a_previous_folder_of_any_name(scaledflow, file):
    scaledflow(f"run valuation.toml --as-of {OCTOBER} --out first")
    scaledflow(f"run valuation.toml --as-of {NOVEMBER} --previous first --out deep/second")
    correct_october(file)
    scaledflow(f"run valuation.toml --as-of {OCTOBER} --out first")
    assert "opens at" in scaledflow("verify deep/second", 2)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["", "file://"])
def test_a_correction_that_was_not_published_is_named_by_the_next_date(file, tmp_path, scheme):
    assets = portfolio_definitions(file, out=f"{scheme}{tmp_path}/out").assets
    tables = dg.AssetSelection.assets("portfolio", "movement").upstream()

    def november_is_comparable_after_october(selection):
        dg.materialize(assets, partition_key=OCTOBER, selection=selection)
        checks = dg.materialize(assets, partition_key=NOVEMBER, selection=tables).get_asset_check_evaluations()
        return next(check.passed for check in checks if check.check_name == "previous_date_comparable")

    dg.materialize(assets, partition_key=OCTOBER)
    assert november_is_comparable_after_october(tables)
    correct_october(file)
    assert not november_is_comparable_after_october(tables)
    assert november_is_comparable_after_october(None)


@pytest.mark.slow
def test_dagster_shows_the_later_date_as_stale_and_its_sensor_asks_for_it(file):
    definitions, cursor = portfolio_definitions(file), None
    with dg.instance_for_test() as instance:

        def revalue(day):
            assert (
                definitions.resolve_job_def("revalue").execute_in_process(instance=instance, partition_key=day).success
            )

        def stale():
            graph = definitions.resolve_asset_graph()
            resolver = CachingStaleStatusResolver(instance, graph, LoadingContextForTest(instance))
            return resolver.get_status(dg.AssetKey("movement"), NOVEMBER) == StaleStatus.STALE

        def asked():
            nonlocal cursor
            context = dg.build_sensor_context(instance, cursor, definitions=definitions)
            tick = definitions.resolve_sensor_def("new_extract").evaluate_tick(context)
            cursor = tick.cursor
            return [request.partition_key for request in tick.run_requests or []]

        revalue(OCTOBER)
        revalue(NOVEMBER)
        revalue(OCTOBER)
        assert (stale(), asked()) == (False, [])
        correct_october(file)
        revalue(OCTOBER)
        assert (stale(), asked()) == (True, [NOVEMBER])
        revalue(NOVEMBER)
        assert (stale(), asked()) == (False, [])
