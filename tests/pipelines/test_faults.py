import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")]
HERE = Path(__file__).parent


def outcomes(folder, mishap):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(HERE.parent), *filter(None, sys.path)])}
    command = [sys.executable, HERE / "mishaps.py", folder, mishap]
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr
    return [tuple(line.split()[1:]) for line in done.stdout.splitlines() if line.startswith("outcome")], done.stderr


def test_a_run_killed_at_any_moment_is_repaired_by_the_next(tmp_path):
    found, _ = outcomes(tmp_path, "kills")
    assert len(found) >= 50
    assert {left for _, left in found} == {"old", "mixed", "new"}


def test_a_full_disk_leaves_the_last_outputs(tmp_path):
    """A limit on the size of files stands in for the disk: writes fail in the same places."""
    found, said = outcomes(tmp_path, "disk")
    assert set(found) <= {("1", "old"), ("0", "new")}, said
    assert found.count(("1", "old")) >= 3
