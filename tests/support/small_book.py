"""A small dated portfolio on disk, and ways to run and read it."""

import csv
import json

from scaledflow.assets.publishing.draft import drafting
from scaledflow.assets.tables.graph import called_for

HISTORIES = """\
policy,issue,exit,status
007,2020-01-01,,active
=1+1,2020-07-01,,active
[red]A,2020-03-01,2024-11-15,dead
B,2021-01-01,2022-01-01,surrender
C,2021-06-01,,active
-5,2024-12-10,,active
D,2025-02-01,,active
"""
CURVE = "maturity,rate\n1,0.02\n10,0.03\n"
SETTINGS = """\
as_of = 2024-12-31

[data]
path = "histories.csv"
layout = "census"

[model]
initial = "active"
transitions = { active = ["surrender", "dead"] }

[[payments]]
name = "annuity"
state = "active"
rate = 100

[valuation]
horizon = 4
curve = "curve.csv"
in_force = true
"""


def write_book(folder, settings=SETTINGS):
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in (("histories.csv", HISTORIES), ("curve.csv", CURVE), ("valuation.toml", settings)):
        (folder / name).write_text(text, encoding="utf-8")
    return folder / "valuation.toml"


def edit(path, old, new):
    assert old in path.read_text(encoding="utf-8")
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")


def publish(file, out, after=lambda step: None):
    """A whole run without Dagster. Returns the names of the steps that were not reused."""
    built = []
    with drafting(file, out) as draft:
        for step in called_for(draft.run.settings):
            built += [] if draft.build(step).reused else [step.name]
            after(step.name)
        draft.publish({})
    return built


def contents(folder, pattern="[!.]*"):
    return {path.name: path.read_bytes() for path in folder.glob(pattern) if path.is_file()}


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def manifest(folder):
    return json.loads((folder / "manifest.json").read_bytes())
