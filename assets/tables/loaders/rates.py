"""The curve and the mortality tables from the warehouse, and the record of the files that were read."""

import hashlib
import os
from pathlib import Path

import numpy as np

from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.config.wording import technical_tables
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Details
from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.contracts.mortality import LifeTable


def curve(run: Run) -> Curve:
    return Curve(*run.warehouse.arrays("select maturity, rate from interest_curve order by maturity").values())


def life_tables(run: Run) -> dict[str, LifeTable]:
    if not any(technical_tables(run.settings)):
        return {}
    query = "select name, min(age)::int, list(qx order by age) from mortality_tables group by name"
    return {name: LifeTable(age, np.array(qx)) for name, age, qx in run.warehouse.execute(query).fetchall()}


def rate_notes(run: Run) -> list[str]:
    """How each curve and table was read."""
    steps = ("interest_curve", "scenario_curves", "mortality_tables", "user_tables", "approved_basis")
    return list(dict.fromkeys(note for step in steps for note in run.details(step).get("notes", ())))


def describe(path: Path, valuation: Valuation) -> Details:
    """A file's name, relative to the valuation file where it can be, its length and its hash."""
    if record := valuation.copies.record_of(path):
        return dict(record)
    folder = valuation.folder
    with path.open("rb") as file:
        sha256, length = hashlib.file_digest(file, "sha256").hexdigest(), file.tell()
    same_drive = path.absolute().anchor == folder.absolute().anchor
    name = os.path.relpath(path, folder) if same_drive else path
    if (folder / name).resolve() != path.resolve():  # from a linked folder, .. leads to the parent of its target
        name = os.path.relpath(path.parent.resolve() / path.name, folder.resolve())
    return {"name": Path(name).as_posix(), "bytes": length, "sha256": sha256}
