import os
from datetime import UTC, date, datetime

import dagster as dg
import pytest
from support.sensors import Sensor
from support.small_book import HISTORIES, SETTINGS, edit, manifest, write_book

from scaledflow.assets.publishing.output_folder import OutputFolder
from scaledflow.pipelines.mount import portfolio_definitions
from scaledflow.pipelines.periods import Periods

SCHEDULED = SETTINGS.replace("as_of = 2024-12-31", "[schedule]\nstart = 2024-10-01")
DATED = SCHEDULED.replace("histories.csv", "extract-{date:%Y%m}.csv")


def written_on(path, *day):
    os.utime(path, (datetime(*day, tzinfo=UTC).timestamp(),) * 2)


@pytest.mark.parametrize(
    ("every", "first", "count"), [("month", "2023-02-28", 23), ("quarter", "2023-03-31", 8), ("year", "2023-12-31", 2)]
)
@pytest.mark.parametrize("from_its_end", [False, True])
def test_partitions_are_the_period_ends_that_have_come(every, first, count, from_its_end):
    periods = Periods(every, date.fromisoformat(first) if from_its_end else date(2023, 2, 10))
    keys = periods.partitions().get_partition_keys(datetime(2025, 1, 1, 6, tzinfo=UTC))
    assert keys == [str(day) for day in periods.until(date(2025, 1, 1))]
    assert (keys[0], keys[-1], len(keys)) == (first, "2024-12-31", count)
    ended = Periods(every, periods.start, date(2024, 12, 31))
    assert ended.partitions().get_partition_keys(datetime(2026, 6, 1, tzinfo=UTC)) == keys


@pytest.mark.slow
def test_the_sensor_fires_once_for_each_input_at_rest(tmp_path, monkeypatch):
    sensor, extract = Sensor(write_book(tmp_path, DATED), monkeypatch), tmp_path / "extract-202411.csv"
    assert sensor.after(0) == []
    extract.write_text(HISTORIES[:50])
    assert sensor.after(100) == []
    extract.write_text(HISTORIES)
    written_on(extract, 2024, 12, 1)  # a copy that keeps the old time is not at rest for that
    assert [sensor.after(seconds) for seconds in (100, 59, 2, 100)] == [[], [], ["2024-11-30"], []]
    edit(tmp_path / "curve.csv", "0.02", "0.025")
    assert [sensor.after(100) for _ in range(3)] == [[], ["2024-11-30"], []]

    job = sensor.definitions.resolve_job_def("revalue")
    assert job.execute_in_process(partition_key="2024-11-30").success
    assert manifest(tmp_path / "out/2024-11-30")["previous"] == "2024-10-31"
    extract.touch()
    assert [sensor.after(100) for _ in range(2)] == [[], []]


def test_an_undated_extract_is_that_of_the_period_before_it_was_written(tmp_path, monkeypatch):
    sensor = Sensor(write_book(tmp_path, SCHEDULED), monkeypatch)
    written_on(tmp_path / "histories.csv", 2024, 12, 3)
    assert [sensor.after(100) for _ in range(2)] == [[], ["2024-11-30"]]


def test_the_schedule_values_the_period_just_ended_but_not_from_an_old_extract(tmp_path):
    definitions = portfolio_definitions(write_book(tmp_path, SCHEDULED))
    written_on(tmp_path / "curve.csv", 2024, 12, 3)

    def tick():
        with dg.instance_for_test() as instance:
            morning, repository = datetime(2025, 1, 1, 6, tzinfo=UTC), definitions.get_repository_def()
            context = dg.build_schedule_context(instance, morning, repository_def=repository)
            return definitions.resolve_schedule_def("period_end").evaluate_tick(context)

    written_on(tmp_path / "histories.csv", 2024, 12, 3)
    assert "written before 2024-12-31" in tick().skip_message
    written_on(tmp_path / "histories.csv", 2025, 1, 1)
    assert [request.partition_key for request in tick().run_requests] == ["2024-12-31"]


def test_a_copy_of_an_earlier_extract_is_not_taken_for_a_later_date(tmp_path, monkeypatch):
    file, extract = write_book(tmp_path, SCHEDULED.replace("in_force = true", "")), tmp_path / "histories.csv"
    watching = Sensor(file, monkeypatch)
    written_on(extract, 2025, 1, 3)
    assert [watching.after(100) for _ in range(2)] == [[], ["2024-12-31"]]
    written_on(extract, 2025, 2, 3)
    assert [watching.after(100) for _ in range(3)] == [[], [], []]
    assert "same as that of 2024-12-31" in watching.said

    for day in ((2025, 1, 3), (2025, 2, 3)):  # valuing December again from the copy does not make its content newer
        written_on(extract, *day)
        assert watching.run("2024-12-31").success
    fresh = Sensor(file, monkeypatch)
    assert [fresh.after(100) for _ in range(2)] == [[], []]
    assert "same as that of 2024-12-31" in fresh.said

    edit(extract, "C,2021-06-01,,active", "C,2021-06-01,2025-01-20,dead")
    written_on(extract, 2025, 2, 4)
    assert fresh.run("2024-12-31").success  # with hindsight, from January's extract
    assert [fresh.after(100) for _ in range(2)] == [[], ["2025-01-31"]]


def test_the_sensor_waits_for_any_job_on_the_date_and_for_the_date_before(tmp_path, monkeypatch):
    sensor = Sensor(write_book(tmp_path, DATED), monkeypatch)
    for month in (11, 12):
        (tmp_path / f"extract-2024{month}.csv").write_text(HISTORIES)
    everything = dg.Definitions.merge(sensor.definitions, dg.Definitions(jobs=[dg.define_asset_job("everything")]))
    theirs = sensor.instance.create_run_for_job(
        everything.resolve_job_def("everything"), tags={"dagster/partition": "2024-11-30"}
    )
    assert [sensor.after(100) for _ in range(3)] == [[], [], []]
    sensor.instance.report_run_failed(theirs)
    assert [sensor.after(100) for _ in range(3)] == [["2024-11-30"], ["2024-12-31"], []]


def test_the_sensor_asks_again_after_a_busy_folder_but_not_after_invalid_input(tmp_path, monkeypatch):
    sensor = Sensor(write_book(tmp_path, DATED), monkeypatch, retry_policy=dg.RetryPolicy(1))
    (tmp_path / "extract-202411.csv").write_text(HISTORIES.replace("dead", "deceased"))
    assert [sensor.after(100) for _ in range(2)] == [[], ["2024-11-30"]]
    [first] = sensor.requests
    with OutputFolder(tmp_path / "out/2024-11-30").locked():
        assert sensor.run("2024-11-30", first.tags).retry_attempts_for_node("valuation") == 1
    assert [sensor.after(100) for _ in range(2)] == [[], ["2024-11-30"]]
    [second] = sensor.requests
    assert second.run_key != first.run_key
    assert sensor.run("2024-11-30", second.tags).retry_attempts_for_node("valuation") == 0
    assert [sensor.after(100) for _ in range(3)] == [[], [], []]


def test_the_sensor_asks_by_a_teams_own_keys(tmp_path, monkeypatch):
    file = write_book(tmp_path, DATED)
    sensor = Sensor(file, monkeypatch, partitions_def=dg.MonthlyPartitionsDefinition("2024-10-01"))
    (tmp_path / "extract-202411.csv").write_text(HISTORIES)
    assert [sensor.after(100) for _ in range(2)] == [[], ["2024-11-01"]]
