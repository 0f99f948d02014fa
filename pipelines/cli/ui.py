"""Dagster's web server and daemon on one valuation file, on loopback."""

import os
import socket
import subprocess
import sys
from pathlib import Path

from scaledflow.pipelines.cli.terminal import say
from scaledflow.pipelines.deployment import Deployment
from scaledflow.pipelines.mount import portfolio_definitions

HOST = "127.0.0.1"
_INSTANCE = """\
telemetry: {enabled: false}  # these are policyholders' data
nux: {enabled: false}
concurrency: {runs: {max_concurrent_runs: 2}}
"""


def serve(file: Path, out: str | None, port: int) -> None:
    portfolio = Deployment.load(file, out)
    portfolio_definitions(portfolio.file)  # a fault in the file is better told here than in the browser
    _refuse_busy(port)
    on_disk = portfolio.out if isinstance(portfolio.out, Path) else portfolio.file.parent / "out"
    home = on_disk / ".scaledflow" / "dagster"  # the history of runs stays with their outputs, if it can
    home.mkdir(parents=True, exist_ok=True)
    if not (home / "dagster.yaml").exists():
        (home / "dagster.yaml").write_text(_INSTANCE, encoding="utf-8")
    names = {"DAGSTER_HOME": home, "SCALEDFLOW_FILE": portfolio.file, "SCALEDFLOW_OUT": portfolio.out}
    os.environ.update({name: str(path) for name, path in names.items()}, DAGSTER_DISABLE_TELEMETRY="1")
    os.chdir(home)  # Dagster would import modules and read .env from the user's folder
    say(f"Starting Dagster on http://{HOST}:{port}. Stop it with Ctrl-C.")
    command = [sys.executable, "-W", "ignore", "-m", "dagster", "dev", "-m", "scaledflow.pipelines.definitions"]
    command += ["--host", HOST, "--port", str(port), "--log-level", "warning", "--code-server-log-level", "warning"]
    if os.name == "nt":  # Windows has no true exec
        sys.exit(subprocess.call(command))
    os.execv(sys.executable, command)


def _refuse_busy(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        raise OSError(f"Cannot listen on port {port}: {error.strerror}. Choose another with --port.") from None
