"""Property tests draw the same examples on every run, and any test can run a command."""

import shlex
import sys

import pytest
from hypothesis import HealthCheck, settings

from scaledflow.pipelines.cli.commands import main

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=20, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def scaledflow(tmp_path, monkeypatch, capfd):
    """Runs a command in a folder of its own, checks its exit status, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        monkeypatch.setattr(sys, "argv", ["scaledflow", *shlex.split(line)])
        with pytest.raises(SystemExit) as ended:
            main()
        said = "".join(capfd.readouterr())
        assert ended.value.code == status, said
        assert "Traceback" not in said and "dagster -" not in said
        return said

    return command
