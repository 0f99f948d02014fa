"""The real daemon and web server on loopback, a real browser, and real installs."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import venv
from contextlib import contextmanager, suppress
from importlib.metadata import distribution
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

import pytest
from playwright.sync_api import expect, sync_playwright
from support.small_book import HISTORIES, SETTINGS, manifest, write_book

import scaledflow

pytestmark = pytest.mark.slow
CHECKOUT = Path(__file__).parents[2]
PATIENCE = 150


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        with suppress(OSError):
            if found := condition():
                return found
        time.sleep(1)
    raise TimeoutError


def ask(address, query):
    request = Request(f"{address}/graphql", json.dumps({"query": query}).encode(), {"Content-Type": "application/json"})
    with build_opener(ProxyHandler({})).open(request, timeout=PATIENCE) as response:
        return json.load(response)["data"]


def runs(address):
    return ask(address, "{runsOrError {... on Runs {results {id status tags {key value}}}}}")["runsOrError"]["results"]


def finished_runs(address):
    found = runs(address)
    return all(run["status"] in ("SUCCESS", "FAILURE") for run in found) and found


@contextmanager
def serving(folder, *command):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    environment = {key: value for key, value in os.environ.items() if key != "DAGSTER_HOME"}
    command = [sys.executable, "-m", *command, "--port", str(port)]
    server = subprocess.Popen(command, cwd=folder, env=environment, start_new_session=True)
    try:
        wait_for(lambda: ask(f"http://127.0.0.1:{port}", "{assetNodes {id}}")["assetNodes"])
        yield f"http://127.0.0.1:{port}"
    finally:
        server.send_signal(signal.SIGINT)
        with suppress(subprocess.TimeoutExpired):
            server.wait(60)
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)


@contextmanager
def browsing(address):
    """A page that can reach the server and nothing else."""
    found = shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("needs Chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=found, args=["--disable-background-networking"])
        page = browser.new_page(viewport={"width": 1600, "height": 1000})
        page.context.route(lambda url: not url.startswith(address), lambda route: route.abort())
        expect.set_options(timeout=1000 * PATIENCE)
        page.set_default_timeout(1000 * PATIENCE)
        yield page
        browser.close()


def test_a_dropped_extract_is_published_by_the_sensor_and_shows_in_the_browser(tmp_path):
    settings = SETTINGS.replace("as_of = 2024-12-31", "[schedule]\nstart = 2024-10-01\nsettle_seconds = 2")
    write_book(tmp_path, settings.replace("histories.csv", "extract-{date}.csv"))
    with serving(tmp_path, "scaledflow.pipelines", "ui", "valuation.toml") as address:
        (tmp_path / "extract-2024-11-30.csv").write_text(HISTORIES)
        [run] = wait_for(lambda: finished_runs(address))
        assert run["status"] == "SUCCESS"
        assert {"key": "dagster/sensor_name", "value": "new_extract"} in run["tags"]
        assert manifest(tmp_path / "out/2024-11-30")["dagster"]["run_id"] == run["id"]
        assert (tmp_path / "out/2024-11-30/report.html").is_file()

        with browsing(address) as page:
            page.goto(f"{address}/locations/scaledflow.pipelines.definitions/asset-groups/experience")
            expect(page.get_by_text("transition_table").first).to_be_visible()
            page.screenshot(path=tmp_path / "graph.png")
            page.goto(f"{address}/assets/report?view=partitions&partition=2024-11-30")
            expect(page.get_by_text("policies_in_force").first).to_be_visible()
            page.screenshot(path=tmp_path / "partition.png")
            assert (
                page.evaluate("JSON.parse(document.getElementById('initialization-data').text).telemetryEnabled")
                is False
            )
        assert len(runs(address)) == 1


def test_dagster_dev_materialises_the_bundled_example(tmp_path):
    for name in ("workspace.yaml", "dagster.yaml"):
        shutil.copy(CHECKOUT / name, tmp_path)
    with serving(tmp_path, "dagster", "dev", "--host", "127.0.0.1") as address:
        where = 'repositoryLocationName: "scaledflow.pipelines.definitions", repositoryName: "__repository__"'
        ask(
            address,
            'mutation {launchRun(executionParams: {selector: {jobName: "revalue", ' + where + "}}) {__typename}}",
        )
        assert [run["status"] for run in wait_for(lambda: finished_runs(address))] == ["SUCCESS"]
    assert (tmp_path / "scaledflow-demo/dated/out/report.html").is_file()


@pytest.mark.parametrize("route", ["editable", "wheel", "git"])
def test_an_install_runs_the_demo_from_another_folder(tmp_path, route):
    def call(*command, cwd=tmp_path):
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        return subprocess.run(command, cwd=cwd, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout

    source = tmp_path / "source"
    for name in call("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=CHECKOUT).splitlines():
        if (CHECKOUT / name).is_file():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, source / name)
    venv.create(tmp_path / "venv", with_pip=True)
    pip = [tmp_path / "venv/bin/python", "-m", "pip", "--quiet", "--disable-pip-version-check"]
    if route == "editable":
        call(*pip, "install", "--no-deps", "--editable", source)
    elif route == "wheel":
        call(*pip, "wheel", "--no-deps", source)
        call(*pip, "install", "--no-deps", *tmp_path.glob("*.whl"))
    else:
        author = ["-c", "user.name=Test", "-c", "user.email=test@example.invalid"]
        for command in (["init"], ["add", "."], [*author, "commit", "-m", "All"]):
            call("git", *command, cwd=source)
        call(*pip, "install", "--no-deps", f"git+{source.as_uri()}")
    if route != "editable":
        shutil.rmtree(source)
    # This lends the dependencies, but not the checkout's install, whose own .pth file is not read from here.
    [packages] = (tmp_path / "venv").glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(str(distribution("dagster").locate_file("")))
    assert "true value" in call(tmp_path / "venv/bin/scaledflow", "demo")
    assert (tmp_path / "scaledflow-demo/out/report.html").is_file()
    where = "import scaledflow as s; print(s.__version__, s.__file__, s.value.__code__.co_filename, sep='\\n')"
    version, *files = call(tmp_path / "venv/bin/python", "-c", where).splitlines()
    assert version == scaledflow.__version__
    assert [Path(file).is_relative_to(tmp_path) for file in files] == [True, True]
    assert Path(files[0]).with_name("py.typed").is_file()
