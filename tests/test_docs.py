"""The manual is true: its commands and snippets run, its links lead somewhere, and it names every key and flag."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer
from pydantic import BaseModel

from scaledflow.assets.config import settings
from scaledflow.assets.config.valuation_file import Valuation, parse
from scaledflow.assets.engine.run import Run
from scaledflow.assets.simulation.portfolio_files import write_portfolio
from scaledflow.assets.tables.graph import CHECKING, STEPS, build_all
from scaledflow.pipelines.cli.commands import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("examples/*/README.md"))]
# These install, serve until stopped, or take many minutes. CI and other tests run them.
RUN_ELSEWHERE = ("python3 start.py", "pip ", ". .venv", ".ci/", "dask ", "python -m benchmarks", "scaledflow ui")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def commands(page):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    return [re.sub(r"--samples \d+", "--samples 3", line) for line in lines if not line.startswith(RUN_ELSEWHERE)]


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page) or blocks(page, "python")], ids=name_of)
def test_commands_and_snippets_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("out", "data", "*.csv"))
    shutil.copy(
        write_portfolio(tmp_path / "theirs", 500, 1, "csv", dated=True).with_name("histories.csv"),
        tmp_path / "policies.csv",
    )
    (tmp_path / "snippets.py").write_text("\n".join(blocks(page, "python")))
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for command in [*commands(page), "python snippets.py"]:
        done = subprocess.run(command, shell=True, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"


def test_every_toml_snippet_fits_the_first_valuation_file(tmp_path):
    page = ROOT / "docs" / "valuation-file.md"
    whole = tomllib.loads(blocks(page, "toml")[0])

    def merged(snippet):
        return whole | {
            key: whole.get(key, {}) | part if isinstance(part, dict) else part for key, part in snippet.items()
        }

    write_portfolio(tmp_path, 300, 1, dated=True)
    for snippet in blocks(page, "toml"):
        with Run(Valuation(parse(settings.Settings, merged(tomllib.loads(snippet))), tmp_path), None, tmp_path) as run:
            build_all(run, CHECKING)
            assert run.warehouse.value("select count(*) from plan")
    del whole["valuation"]["interest"]
    a_basis = {"basis": [{"from": "active", "to": "dead", "force": 0.01}]}
    for snippet in (tomllib.loads(snippet) for page in PAGES for snippet in blocks(page, "toml")):
        assert parse(settings.Settings, merged((a_basis if "scenarios" in snippet else {}) | snippet))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_key_and_table_is_documented():
    sections = [value for value in vars(settings).values() if isinstance(value, type) and issubclass(value, BaseModel)]
    keys = {field.alias or name for section in sections for name, field in section.model_fields.items()}
    pages = (ROOT / "docs" / f"{name}.md" for name in ("valuation-file", "book", "risk"))
    assert keys <= {word for page in pages for word in re.findall(r"\w+", page.read_text(encoding="utf-8"))}
    outputs, architecture = (
        (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8") for name in ("outputs", "architecture")
    )
    assert [step.name for step in STEPS if step.exported and f"`{step.name}.csv`" not in outputs] == []
    assert [step.name for step in STEPS if f"`{step.name}`" not in architecture] == []


def test_the_page_of_commands_has_every_command_and_flag_with_its_default():
    page = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    sections = dict(re.findall(r"^## (\S+)\n(.*?)(?=^## |\Z)", page, re.M | re.S))
    commands = typer.main.get_command(app).commands
    assert sections.keys() == commands.keys()
    for name, command in commands.items():
        arguments = [param.metavar for param in command.params if param.param_type_name == "argument"]
        assert f"`{' '.join(['scaledflow', name, *arguments])}`" in sections[name]
        rows = re.findall(r"^\| `(--[\w-]+)[^|]*\|([^|]*)\|([^|]*)\|$", sections[name], re.M)
        options = {param.opts[0]: param for param in command.params if param.param_type_name == "option"}
        assert sorted(flag for flag, _, _ in rows) == sorted(options), name
        for flag, _, default in rows:
            option = options[flag]
            assert (default.strip() == "Required") == option.required, (name, flag)
            if option.default and not option.required:
                assert default.strip() == f"`{option.default}`", (name, flag)


@pytest.mark.parametrize("name", ["architecture", "report"])
def test_the_source_files_that_a_page_names_exist(name):
    named = re.findall(r"`([\w/]+(?:\.py|\.sql|/))`", (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8"))
    tops = ("estimators", "sql", "assets", "pipelines", "src", "tests")
    paths = [path for top in tops for path in (ROOT / top, *(ROOT / top).rglob("*"))]
    assert named
    assert [file for file in named if not any(path.match(file) for path in paths)] == []
