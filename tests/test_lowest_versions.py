"""The lower bounds in pyproject.toml are true, and users' own DuckDB opens the warehouse."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support.servers import postgres, sql
from support.small_book import SETTINGS, manifest, publish, rows, write_book

pytestmark = pytest.mark.slow
CHECKOUT = Path(__file__).parents[1]


def call(*command, cwd=None, **variables):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"} | variables
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def installed(folder, *requirements):
    """The programs of a new environment."""
    call(sys.executable, "-m", "uv", "venv", "--python", sys.executable, folder)
    call(sys.executable, "-m", "uv", "pip", "install", "--python", folder / "bin/python", *requirements)
    return folder / "bin"


def test_the_lowest_versions_give_the_same_figures_and_no_stray_message(tmp_path):
    source, ignored = tmp_path / "source", shutil.ignore_patterns("__pycache__", "*.egg-info")
    for name in ("src", "estimators", "sql", "assets", "pipelines"):
        shutil.copytree(CHECKOUT / name, source / name, ignore=ignored)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(CHECKOUT / name, source)
    wanted = ["--resolution", "lowest-direct", "--editable", f"{source}[dask,postgres,s3]"]
    programs = installed(tmp_path / "venv", *wanted)
    assert "backfill" in call(programs / "scaledflow", "--help").stdout

    file = write_book(tmp_path / "book")
    publish(file, tmp_path / "newest")
    file.write_text(SETTINGS.replace('path = "histories.csv"', 'database_env = "POLICIES"\ntable = "policies"'))
    values = ", ".join(str(tuple(row.values())).replace("''", "null") for row in rows(file.with_name("histories.csv")))
    with postgres() as address:
        table = "create table policies (policy text, issue date, exit date, status text)"
        sql(address, table, f"insert into policies values {values}")
        out = tmp_path / "lowest"
        assert call(programs / "scaledflow", "run", file, "--out", out.as_uri(), POLICIES=address).stderr.strip() == ""
        mounting = "import sys, dagster, scaledflow.pipelines.component as c\n"
        mounting += "dagster.materialize(c.portfolio_definitions(sys.argv[1], out=sys.argv[2]).assets)"
        call(programs / "python", "-c", mounting, file, out, POLICIES=address)
    assert manifest(out)["versions"]["numpy"].startswith("2.0.")
    for path in (tmp_path / "newest").glob("*.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(out / path.name), pd.read_csv(path), rtol=1e-9, obj=path.name)


def test_duckdb_1_4_reads_every_table_of_the_warehouse(tmp_path):
    publish(write_book(tmp_path), tmp_path / "out")
    reading = """if True:
        import duckdb
        warehouse = duckdb.connect("out/warehouse.duckdb", read_only=True)
        for (name,) in warehouse.execute("show tables").fetchall():
            warehouse.execute(f"from {name}").fetchall()
        print(warehouse.execute("select sum(reserve) from portfolio").fetchone()[0])
    """
    total = call(installed(tmp_path / "venv", "duckdb==1.4.*") / "python", "-c", reading, cwd=tmp_path).stdout
    assert float(total) == pytest.approx(sum(float(row["reserve"]) for row in rows(tmp_path / "out/portfolio.csv")))
