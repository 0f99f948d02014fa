"""A portfolio's sensor, ticked by hand on a clock of its own."""

import time

import dagster as dg
import pytest

from scaledflow.pipelines.mount import portfolio_definitions


class Sensor:
    def __init__(self, file, monkeypatch, **options):
        self.definitions, self.instance = portfolio_definitions(file, **options), dg.DagsterInstance.ephemeral()
        self.cursor, self.now = None, time.time()
        monkeypatch.setattr("scaledflow.pipelines.automation.time", self)

    def time(self):
        return self.now

    def after(self, seconds):
        """The partitions that the next tick asks for."""
        self.now += seconds
        context = dg.build_sensor_context(self.instance, self.cursor, definitions=self.definitions)
        tick = self.definitions.resolve_sensor_def("new_extract").evaluate_tick(context)
        self.cursor, self.said, self.requests = tick.cursor, tick.skip_message, tick.run_requests or []
        return [request.partition_key for request in self.requests]

    def run(self, key, tags=None):
        job = self.definitions.resolve_job_def("revalue")
        return job.execute_in_process(instance=self.instance, partition_key=key, tags=tags, raise_on_error=False)


@pytest.fixture(autouse=True)
def own_instance():
    """Definitions ask the instance that was entered last, and Dagster can leave a closed one in that place."""
    with dg.DagsterInstance.ephemeral(settings={"telemetry": {"enabled": False}}):
        yield
