import re
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest
from support.small_book import contents, edit, manifest, rows, write_book

from scaledflow.estimators.simulation.book_truth import true_reserve
from scaledflow.estimators.simulation.mixed_book import simulate_book

CHECKOUT = Path(__file__).parents[3]


def test_help_loads_nothing_heavy():
    script = "from scaledflow.pipelines.cli import main; main()"
    done = subprocess.run([sys.executable, "-X", "importtime", "-c", script, "--help"], capture_output=True, text=True)
    assert "backfill" in done.stdout
    assert not re.search(r"\| +(dagster|duckdb|numpy|numba|pandas)$", done.stderr, re.MULTILINE)


def test_the_demo_finds_the_true_value(scaledflow):
    said = scaledflow("demo --paper --policies 2000")
    estimate, truth = (float(n.replace(",", "")) for n in re.search(r"reserve (\S+), true value (\S+)", said).groups())
    assert abs(estimate - truth) < 4 * manifest(Path("scaledflow-demo/out"))["summary"]["headline"]["se"]
    assert Path(said.split("Report: ")[1].strip()).is_file()
    assert "match the manifest" in scaledflow("verify scaledflow-demo/out")
    assert "histories.parquet" in scaledflow("explain scaledflow-demo/out 7")
    Path("scaledflow-demo/histories.parquet").unlink()
    assert "histories.parquet is missing" in scaledflow("verify scaledflow-demo/out", 2)


def test_the_demo_values_the_mixed_book_with_no_failed_check(scaledflow):
    said = scaledflow("demo")
    estimate, truth = (float(n.replace(",", "")) for n in re.search(r"reserve (\S+), true value (\S+)", said).groups())
    assert estimate == pytest.approx(truth, rel=0.02)
    assert [check for check in manifest(Path("scaledflow-demo/out"))["checks"] if not check["passed"]] == []
    assert scaledflow("demo") == said
    other = true_reserve(simulate_book(300, 2)).sum()
    assert f"true value {other:,.0f}" in scaledflow("demo --policies 300 --seed 2")


def test_check_and_run_refuse_in_the_same_words(scaledflow, tmp_path):
    write_book(tmp_path)
    assert "4 policies in force" in scaledflow("check valuation.toml")
    assert not (tmp_path / "out").exists()
    edit(tmp_path / "histories.csv", "dead", "[/bold]")
    said = scaledflow("run valuation.toml", 2)
    assert "policy [red]A: '[/bold]'" in said
    assert said == scaledflow("check valuation.toml", 2)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run absent.toml", "absent.toml"),
        ("run valuation.toml --as-of 31/12/2024", "2024-12-31"),
        ("run valuation.toml --out curve.csv", "Cannot write"),
        ("run valuation.toml --previous .", "no readable manifest"),
        ("run valuation.toml --out why?", "Choose another folder"),
        ("verify absent", "no readable manifest"),
        ("init histories.csv", "already there"),
        ("init absent.csv --out new.toml", "absent.csv"),
        ("simulate --out .", "did not write"),
        ("study --out study --samples 1", "samples"),
        ("backfill valuation.toml --from 2024-01-01 --to 2024-01-30", "No month ends"),
        ("backfill valuation.toml --from 2024-01-01 --to 2025-01-31", "nothing after 2024-12-31"),
    ],
)
def test_a_mistake_exits_2(scaledflow, tmp_path, line, words):
    write_book(tmp_path)
    assert words in scaledflow(line, 2)


def test_init_writes_a_file_that_checks(scaledflow):
    scaledflow("simulate --policies 200 --format csv --out data")
    scaledflow("init data/histories.csv")
    assert "ready to run" in scaledflow("check valuation.toml")


@pytest.mark.slow
def test_study(scaledflow):
    scaledflow("study --out study --samples 2")
    assert rows(Path("study/study.csv"))


@pytest.mark.slow
def test_a_date_is_the_same_by_backfill_alone_again_and_beside_another(scaledflow, tmp_path):
    write_book(tmp_path)
    scaledflow("backfill valuation.toml --from 2024-10-01 --to 2024-12-31")
    october, november = contents(tmp_path / "out/2024-10-31"), contents(tmp_path / "out/2024-11-30", "*.csv")
    assert len(rows(tmp_path / "out/2024-10-31/policy_reserves.csv")) == 4  # the death in November is not yet known
    scaledflow("run valuation.toml --as-of 2024-11-30 --previous out/2024-10-31 --out single")
    assert contents(tmp_path / "single", "*.csv") == november

    december = contents(tmp_path / "out/2024-12-31", "*.csv")
    shutil.rmtree(tmp_path / "out/2024-12-31")
    edit(tmp_path / "valuation.toml", "[data]", "[schedule]\nstart = 2024-10-01\n[data]")
    start = [sys.executable, "-m", "scaledflow.pipelines", "backfill", "valuation.toml"]
    both = [subprocess.Popen([*start, "--from", day, "--to", day]) for day in ("2024-11-30", "2024-12-31")]
    assert [process.wait() for process in both] == [0, 0]
    assert contents(tmp_path / "out/2024-10-31") == october
    assert contents(tmp_path / "out/2024-11-30", "*.csv") == november
    assert contents(tmp_path / "out/2024-12-31", "*.csv") == december


@pytest.mark.slow
def test_the_monthly_example_adds_up(tmp_path):
    example = shutil.copytree(
        CHECKOUT / "examples/monthly-revaluation", tmp_path / "example", ignore=shutil.ignore_patterns("out", "data")
    )
    subprocess.run([sys.executable, example / "backfill.py"], check=True, cwd=tmp_path)
    dates = sorted((example / "out").glob("2024-*"))
    totals = [sum(float(row["reserve"]) for row in rows(folder / "portfolio.csv")) for folder in dates]
    assert len(dates) == 12
    for folder, opening, closing in zip(dates[1:], totals, totals[1:], strict=False):
        steps = defaultdict(float)
        for row in rows(folder / "movement.csv"):
            steps[row["step"]] += float(row["reserve"])
        assert (steps["opening"], steps.pop("closing")) == pytest.approx((opening, closing), rel=1e-12)
        assert sum(steps.values()) == pytest.approx(closing, rel=1e-12)


@pytest.mark.parametrize("command", ["simulate", "demo", "init histories.csv"])
def test_a_url_is_refused_as_the_output_folder(scaledflow, tmp_path, command):
    write_book(tmp_path)
    assert "cannot be at a URL (s3://)" in scaledflow(f"{command} --out s3://bucket/out", 2)
    assert not (tmp_path / "s3:").exists()
