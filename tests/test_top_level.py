"""`import scaledflow` gives the Python API, typed, and costs nothing until it is used."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import scaledflow
from scaledflow.assets import api

ROOT = Path(__file__).parents[1]


def loaded_by(script):
    done = subprocess.run(
        [sys.executable, "-c", f"import sys; {script}; print(*sys.modules)"], capture_output=True, text=True, check=True
    )
    return set(done.stdout.split())


def test_it_gives_the_six_names():
    names = {"value", "simulate", "Results", "InputError", "ValuationWarning"}
    assert names | {"__version__"} <= set(scaledflow.__all__) <= set(dir(scaledflow))
    assert all(getattr(scaledflow, name) is getattr(api, name) for name in names)
    assert scaledflow.__version__ == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    with pytest.raises(AttributeError, match="no attribute 'valeu'"):
        scaledflow.valeu  # noqa: B018


def test_the_import_loads_nothing_heavy():
    assert not loaded_by("import scaledflow") & {"dagster", "duckdb", "numba", "numpy", "pandas", "pydantic"}


def test_the_names_load_no_dagster():
    loaded = loaded_by("from scaledflow import *; simulate(10)")
    assert "duckdb" in loaded and "dagster" not in loaded


@pytest.mark.slow
def test_a_type_checker_knows_the_names(tmp_path):
    pytest.importorskip("mypy")
    package = tmp_path / "scaledflow"  # as in .ci/lint, since mypy cannot follow an editable install's mapping
    package.mkdir()
    for path in (*(ROOT / "src/scaledflow").glob("*.py"), *(ROOT / room for room in ("estimators", "sql", "assets"))):
        (package / path.name).symlink_to(path)
    (tmp_path / "user.py").write_text(
        "from typing import assert_type\n"
        "import scaledflow\n"
        "assert_type(scaledflow.value(scaledflow.simulate(10), 'valuation.toml'), scaledflow.Results)\n"
        "assert_type(scaledflow.__version__, str)\n"
        "faults: list[Exception] = [scaledflow.InputError('a'), scaledflow.ValuationWarning('b')]\n"
        "scaledflow.simulate('ten')\n"
        "scaledflow.valeu\n"
    )
    command = [sys.executable, "-m", "mypy", "--strict", "--follow-imports=silent", "user.py"]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert [line.split(":")[1] for line in said.splitlines() if ": error:" in line] == ["6", "7"], said
