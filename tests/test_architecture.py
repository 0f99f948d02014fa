"""Imports run in one direction, a name means one thing, and every part of the source reaches the wheel."""

import ast
import graphlib
import tomllib
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
ROOMS = {
    "estimators": set(),
    "sql": set(),
    "assets": {"estimators", "sql"},
    "pipelines": {"assets", "estimators"},
}
LIBRARIES_KEPT_OUT = {
    "estimators": {"dagster", "duckdb", "pandas", "pathlib", "os"},
    "sql": {"dagster", "duckdb"},
    "assets": {"dagster"},
    "pipelines": set(),
}


def imports(path, statements=ast.walk):
    for node in statements(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def module_of(path):
    return ".".join(["scaledflow", *path.relative_to(ROOT).with_suffix("").parts]).removesuffix(".__init__")


@pytest.mark.parametrize("room", ROOMS)
def test_a_room_imports_only_what_it_may(room):
    for path in (ROOT / room).rglob("*.py"):
        names = [name.split(".") for name in imports(path)]
        assert {name[1] for name in names if name[0] == "scaledflow" and len(name) > 1} <= ROOMS[room] | {room}, path
        assert not {name[0] for name in names} & LIBRARIES_KEPT_OUT[room], path


def test_no_modules_import_each_other():
    paths = [path for room in ROOMS for path in (ROOT / room).rglob("[!_]*.py")]
    graph = {module_of(path): set(imports(path, lambda tree: tree.body)) - {module_of(path)} for path in paths}
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= graph.keys()


def test_no_folders_import_each_other():
    """Imports within a function, or for types alone, count too."""
    paths = [path for room in ROOMS for path in (ROOT / room).rglob("*.py") if path.stem != "__main__"]
    folder_of = {module_of(path): path.parent for path in paths}
    graph = {path.parent: set() for path in paths}
    for path in paths:
        used = {folder_of[name] for name in imports(path) if name in folder_of and not name.endswith(tuple(ROOMS))}
        graph[path.parent] |= used - {path.parent}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == graph.keys()


def test_no_two_public_classes_share_a_name():
    homes = defaultdict(list)
    for path in (path for room in ROOMS for path in (ROOT / room).rglob("*.py")):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(module_of(path))
    assert homes["Results"] == ["scaledflow.assets.api"]
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


def test_every_folder_of_source_is_a_package_that_says_what_belongs_in_it():
    """A folder without `__init__.py` would work in a checkout, and escape the list for the wheel."""
    files = (path for room in ROOMS for path in (ROOT / room).rglob("*") if path.suffix in (".py", ".sql", ".html"))
    for folder in {path.parent for path in files}:
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text(encoding="utf-8"))), folder


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert {module_of(path) for room in ROOMS for path in (ROOT / room).rglob("__init__.py")} | {"scaledflow"} == set(
        listed
    )
