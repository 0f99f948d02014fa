"""The estimators on arrays, each from unsorted spells."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import floors
from benchmarks.timing import line, timed
from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.methods import separable
from scaledflow.estimators.methods.estimate import Estimate
from scaledflow.estimators.methods.estimator import Options
from scaledflow.estimators.methods.registry import ESTIMATORS
from scaledflow.estimators.reserves.cash_flows import expected_flows
from scaledflow.estimators.reserves.jackknife import grid_errors, reserve_error
from scaledflow.estimators.samples.sample import Shard
from scaledflow.estimators.samples.spells import Spells
from scaledflow.estimators.simulation.simulator import MODEL, paper_contract, simulate

GRID, CURVE = np.arange(1.0, 41.0), Curve.flat(0.02)
OPTIONS = Options(forces={0: ((0.0, 0.02),), 1: ((0.0, 0.01), (2.0, 0.03))}, horizon=40.0)


def fit(name: str, spells: Spells) -> Estimate:
    return ESTIMATORS[name].fit(Shard(MODEL, replace(spells)), OPTIONS)  # a copy has nothing cached


def fit_with_errors(spells: Spells) -> None:
    sample, contract = Shard(MODEL, replace(spells)), paper_contract()
    ESTIMATORS["saj"].fit(sample, OPTIONS)
    grid_errors(sample, contract, GRID)
    reserve_error(sample, contract, CURVE, GRID[-1])


def compare(policies: int, _: Path) -> Iterator[str]:
    spells, states = simulate(policies, 1), len(MODEL.states)
    np.testing.assert_allclose(fit("saj", spells).final_mass(states), floors.sort_and_pass(spells, states), atol=1e-8)
    floor = timed("argsort and one compiled pass", lambda: floors.sort_and_pass(spells, states), 9)
    saj = timed(f"`saj`, {policies:,} policies", lambda: fit("saj", spells), 9)
    yield line(saj, floor, most=2)
    saj = saj._replace(name="`saj`")
    yield line(timed("`saj` with every standard error, 40 times", lambda: fit_with_errors(spells)), saj, most=5)
    for name, most in (("separable", 2), ("forward", 5), ("2daj", 20), ("cmaj", None)):
        yield line(timed(f"`{name}`", lambda name=name: fit(name, spells), 3), saj, most)

    atoms, contract = separable.atoms(Shard(MODEL, spells), OPTIONS), paper_contract()
    variant = timed(
        "one more variant", lambda: expected_flows(atoms.estimate(contract.factor_at), contract, [CURVE], GRID)
    )

    def refit() -> None:
        exercised = np.where(MODEL.scaled[spells.state], spells.start, spells.stop)
        contract.factor_at(exercised)
        expected_flows(fit("saj", spells), contract, [CURVE], GRID)

    yield line(variant, timed("new factors, `saj` and valuation", refit))
