"""A run on a real Dask scheduler and worker processes, on loopback, equals the run in one process."""

import json
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from dataclasses import replace
from datetime import date

import distributed
import pandas as pd
import pytest

from scaledflow.assets.config.settings import Compute
from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.engine.cluster import Cluster
from scaledflow.assets.engine.run import Previous, Run
from scaledflow.assets.simulation.book_files import write_mixed_book
from scaledflow.assets.simulation.portfolio_files import write_portfolio
from scaledflow.assets.tables.graph import STEPS, called_for
from scaledflow.estimators.errors import InputError

EVERYTHING = """
estimators = ["saj", "cmaj", "separable", "forward"]
segment_by = ["product"]
landmarks = [0, 2, 5]
step = 5
horizon = 8
"""


def portfolio(folder, settings):
    file = write_portfolio(folder / "a [b]'s", 3000, 1, dated=True)
    text = file.read_text().split("[valuation]")[0] + f"[forward.force]\nactive = 0.02\n[valuation]\n{settings}"
    file.with_stem("edited").write_text(text)
    return Valuation.load(file.with_stem("edited")).at(date(1994, 12, 31))


def results(valuation, scratch, before=lambda step: None, since=date(1993, 12, 31), **compute):
    settings = valuation.settings.model_copy(update={"compute": Compute(**compute)})
    with Run(replace(valuation, settings=settings), None, scratch, since and Previous(since)) as run:
        for step in called_for(settings):
            before(step.name)
            run.build(step)
        names = [step.name for step in called_for(settings, STEPS) if step.exported] + ["transition_table"]
        return {name: run.warehouse.execute(f"from {name}").df() for name in names}


def assert_equal(ours, theirs):
    assert ours.keys() == theirs.keys()
    for name, table in ours.items():
        # A standard error that is 0 is the root of rounding, so it gets an absolute tolerance.
        pd.testing.assert_frame_equal(table, theirs[name], rtol=1e-10, atol=1e-7, obj=name)


@pytest.fixture
def cluster(tmp_path):
    def start(*arguments):
        command = [sys.executable, "-m", "distributed.cli." + arguments[0], *arguments[1:]]
        loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        process = subprocess.Popen([*command, *loopback], cwd=tmp_path, stderr=subprocess.DEVNULL)
        stack.callback(process.wait)
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        card = tmp_path / "scheduler.json"
        start("dask_scheduler", "--port", "0", "--scheduler-file", card)
        workers = [start("dask_worker", "--scheduler-file", card, "--no-nanny", "--nthreads", "1") for _ in range(2)]
        client = stack.enter_context(distributed.Client(scheduler_file=card, timeout=120, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield json.loads(card.read_text())["address"], client, workers


def kill_when_both_are_busy(client, workers):
    for _ in range(20_000):
        if all(client.processing().values()):
            return workers[0].kill()
        time.sleep(0.002)
    return None


@pytest.mark.slow
def test_results_are_equal_also_when_a_worker_is_killed_at_work(tmp_path, cluster):
    address, client, workers = cluster
    valuation = portfolio(tmp_path, EVERYTHING + 'in_force = true\ntail = "technical"')
    killer = threading.Thread(target=kill_when_both_are_busy, args=(client, workers), daemon=True)
    sharded = results(
        valuation, tmp_path / "a", lambda step: step == "spells" and killer.start(), scheduler=address, shards=3
    )
    assert workers[0].poll() == -9
    assert len(sharded["movement"]) == 3 * 8
    assert_equal(sharded, results(valuation, tmp_path / "b"))


@pytest.mark.slow
def test_a_book_is_equal_also_when_a_worker_is_killed_at_work(tmp_path, cluster):
    address, client, workers = cluster
    file = write_mixed_book(tmp_path / "a [b]'s", 2000, 1)
    scenario = '[[scenarios]]\nname = "deaths"\nforces = [{ to = "dead", times = 1.15 }]\n'
    file.write_text(file.read_text().replace("[valuation]", f"{scenario}[valuation]\nbacktest = 2020-12-31"))
    valuation, killer = Valuation.load(file), threading.Thread(target=kill_when_both_are_busy, args=(client, workers))
    sharded = results(
        valuation,
        tmp_path / "a",
        lambda step: step == "exposures" and killer.start(),
        None,
        scheduler=address,
        shards=3,
    )
    assert workers[0].poll() == -9
    assert len(sharded["policy_reserves"]) > 1000
    assert_equal(sharded, results(valuation, tmp_path / "b", since=None))


@pytest.mark.slow
def test_a_cluster_scaled_to_zero_is_awaited_and_other_code_is_refused(tmp_path, monkeypatch):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, **loopback) as pool:
        compute = Compute(scheduler=pool.scheduler_address)
        with monkeypatch.context() as patch, pytest.raises(InputError, match="No worker joined"):
            patch.setattr("scaledflow.assets.engine.cluster._WAIT_SECONDS", 0.1)
            Cluster(compute, tmp_path)
        pool.adapt(minimum=0, maximum=1, wait_count=1000)
        with Cluster(compute, tmp_path) as grown:
            assert list(grown.map(abs, [-1, -2])) == [1, 2]
            monkeypatch.setattr("scaledflow.assets.engine.cluster.installed_code", lambda: "another commit")
            with pytest.raises(InputError, match="another version of scaledflow"):
                list(grown.map(abs, [-1]))
        with pytest.raises(InputError, match="another version of scaledflow"):
            Cluster(compute, tmp_path)


@pytest.mark.slow
def test_bootstrap_weights_do_not_depend_on_the_shards(tmp_path):
    valuation = portfolio(tmp_path, 'estimators = ["separable"]\nbootstrap = 20\nhorizon = 8')
    assert_equal(results(valuation, tmp_path / "a", workers=2), results(valuation, tmp_path / "b"))


@pytest.mark.slow
def test_an_estimator_that_does_not_add_up_is_refused(tmp_path):
    with pytest.raises(InputError, match="2daj cannot be used, since the run is on a cluster"):
        results(portfolio(tmp_path, 'estimators = ["2daj"]'), tmp_path / "a", workers=1)
