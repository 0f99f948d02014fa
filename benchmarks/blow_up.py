"""python -m benchmarks.blow_up: the error of `2daj` as portfolios grow, for docs/choosing-an-estimator.md."""

import numpy as np

from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.methods.estimator import Options
from scaledflow.estimators.methods.registry import ESTIMATORS
from scaledflow.estimators.reserves.cash_flows import UNDISCOUNTED, expected_flows
from scaledflow.estimators.samples.sample import Shard
from scaledflow.estimators.simulation.simulator import FREE_POLICY, MODEL, paper_contract, simulate
from scaledflow.estimators.simulation.truth import true_values

GRID, SAMPLES = np.array([40.0]), 100
FITS = (("saj", 0.0), ("separable", 0.0), ("2daj", 0.0), ("2daj", 0.001))  # each with its floor


def rmse(censoring: tuple[float, float], policies: int) -> Floats:
    """Of the scaled occupation of the free policy at 40 years, by each of the fits."""
    found = np.empty((SAMPLES, len(FITS)))
    for seed in range(SAMPLES):
        sample = Shard(MODEL, simulate(policies, seed, censoring))
        for n, (name, epsilon) in enumerate(FITS):
            estimate = ESTIMATORS[name].fit(sample, Options(epsilon=epsilon))
            found[seed, n] = expected_flows(estimate, paper_contract(), [UNDISCOUNTED], GRID).occupation[0, FREE_POLICY]
    return np.sqrt(np.mean((found - true_values(GRID).occupation[0, FREE_POLICY]) ** 2, axis=0))


if __name__ == "__main__":
    for censoring in ((25, 80), (20, 80), (2, 60)):
        for policies in (500, 5_000, 50_000):
            print(censoring, policies, rmse(censoring, policies).round(4).tolist())
