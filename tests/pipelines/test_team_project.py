"""examples/team-project, on a real PostgreSQL and under Dagster's real daemon."""

import importlib
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import dagster as dg
import pytest
from support.servers import PASSWORD, postgres, sql, wait_for
from support.small_book import manifest

EXAMPLE = Path(__file__).parents[2] / "examples/team-project"
OCTOBER, NOVEMBER, DECEMBER = MONTHS = ("2024-10-01", "2024-11-01", "2024-12-01")


@pytest.fixture
def definitions(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLE, tmp_path / "project", ignore=shutil.ignore_patterns("out"))
    monkeypatch.syspath_prepend(tmp_path / "project")
    yield importlib.import_module("actuarial.definitions").definitions()
    for name in [name for name in sys.modules if name.partition(".")[0] == "actuarial"]:
        del sys.modules[name]


@contextmanager
def daemon(project, home):
    command = [Path(sys.executable).with_name("dagster-daemon"), "run", "-m", "actuarial.definitions"]
    environment = os.environ | {"DAGSTER_HOME": str(home), "DAGSTER_GRPC_TIMEOUT_SECONDS": "300"}
    process = subprocess.Popen(command, cwd=project, env=environment, start_new_session=True)
    try:
        yield
    finally:
        process.send_signal(signal.SIGINT)
        with suppress(subprocess.TimeoutExpired):
            process.wait(20)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def test_the_component_mounts_the_portfolio_as_its_yaml_says(definitions):
    graph = definitions.resolve_asset_graph()
    extract, export = (graph.get(dg.AssetKey.from_user_string(key)) for key in ("life/extract", "policy_export"))
    assert (extract.parent_keys, extract.partitions_def) == ({export.key}, export.partitions_def)
    assert (extract.owners, extract.tags["line"]) == (["team:actuarial"], "protection")
    assert {key.name for key in graph.asset_check_keys if graph.get(key).blocking} == {"counts_reconcile"}
    assert definitions.resolve_sensor_def("life_new_extract").default_status is dg.DefaultSensorStatus.RUNNING


@pytest.mark.slow
def test_a_corrected_month_reaches_its_own_ledger_and_the_next(definitions, tmp_path, monkeypatch, capfd):
    project, home = tmp_path / "project", tmp_path / "home"
    home.mkdir()
    (home / "dagster.yaml").write_text("telemetry: {enabled: false}\n")
    with postgres() as address, dg.DagsterInstance.from_config(str(home)) as instance:

        def materialise(month, selection=None, instance=None):
            assets = definitions.resolve_asset_graph().assets_defs
            assert dg.materialize(assets, instance=instance, partition_key=month, selection=selection).success

        def ledger():
            return sql(address, "select opening::float8, closing::float8 from ledger order by month")

        def sensor_runs():
            asked = (run.tags for run in instance.get_runs() if run.job_name == "life_revalue")
            return [tags["dagster/partition"] for tags in asked][::-1]

        monkeypatch.setenv("POLICY_DATABASE", address)
        sql(address, *(project / "admin.sql").read_text().split(";")[:-1])
        for month in MONTHS:
            materialise(month)
        october, november, december = ledger()
        assert (october[0], november[0], december[0]) == (None, october[1], november[1])

        with daemon(project, home):
            wait_for(lambda: instance.schedule_storage.get_auto_materialize_asset_evaluations(dg.AssetKey("ledger"), 1))
            sql(address, "update policies set sum_insured = 10 * sum_insured where policy <= 100")
            materialise(NOVEMBER, ["policy_export"], instance)
            for ended in range(2, 6):  # after the export, two valuations and two postings
                wait_for(lambda ended=ended: sum(run.is_finished for run in instance.get_runs()) >= ended)
        corrected = pytest.approx(manifest(project / "out/2024-11-30")["summary"]["headline"]["reserve"], abs=0.005)
        assert ledger() == [october, (november[0], corrected), (corrected, december[1])]
        assert sensor_runs() == [NOVEMBER, DECEMBER]
        assert [run.is_success for run in instance.get_runs()] == [True] * 5
    assert PASSWORD not in "".join(capfd.readouterr())
    assert not any(PASSWORD.encode() in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
