import os
import time
from datetime import UTC, date, datetime

import dagster as dg
import pytest
from support.small_book import HISTORIES, SETTINGS, edit, manifest, write_book

from scaledflow.pipelines.mount import portfolio_definitions
from scaledflow.pipelines.periods import Periods

SCHEDULED = SETTINGS.replace("as_of = 2024-12-31", "[schedule]\nstart = 2024-10-01")
DATED = SCHEDULED.replace("histories.csv", "extract-{date:%Y%m}.csv")


class Sensor:
    """Ticks by hand, on a clock of its own."""

    def __init__(self, file, monkeypatch):
        self.definitions, self.instance = portfolio_definitions(file), dg.DagsterInstance.ephemeral()
        self.cursor, self.now = None, time.time()
        monkeypatch.setattr("scaledflow.pipelines.automation.time", self)

    def time(self):
        return self.now

    def after(self, seconds):
        self.now += seconds
        context = dg.build_sensor_context(self.instance, self.cursor, definitions=self.definitions)
        tick = self.definitions.resolve_sensor_def("new_extract").evaluate_tick(context)
        self.cursor = tick.cursor
        return [request.partition_key for request in tick.run_requests or []]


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
