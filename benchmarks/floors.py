"""The least that any program must do."""

from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled
from scaledflow.estimators.samples.spells import Spells


def sort_and_pass(spells: Spells, states: int) -> Floats:
    """The scaled occupation at the end, where nobody ties and nobody enters late."""
    weights = spells.factor, spells.factor_after
    return _pass(np.argsort(spells.stop), spells.state, spells.target, *weights, spells.policies, states)


def load_sorted(file: Path, by: str) -> None:
    """DuckDB loads a Parquet file into a sorted table."""
    with TemporaryDirectory(dir=file.parent) as folder, duckdb.connect(Path(folder) / "floor.duckdb") as connection:
        connection.execute("set enable_progress_bar = false")
        connection.execute(f"create table sorted as from read_parquet(?) order by {by}", [str(file)])


@compiled
def _pass(order: Ints, state: Ints, target: Ints, weight: Floats, after: Floats, policies: int, states: int) -> Floats:
    mass, at_risk = np.zeros(states), np.zeros(states)
    mass[0], at_risk[0] = 1.0, policies
    for i in order:
        j, k = state[i], target[i]
        if k >= 0 and at_risk[j] > 0:
            share = mass[j] / at_risk[j]
            mass[j] -= share * weight[i]
            mass[k] += share * after[i]
            at_risk[k] += after[i]
        at_risk[j] -= weight[i]
    return mass
