"""The bootstrap by policy, for any estimator: refit with random weights, on one sorted table."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from scaledflow.estimators.arrays import Floats, Map
from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.methods.estimator import Estimator, Options
from scaledflow.estimators.reserves.cash_flows import CashFlows, expected_flows
from scaledflow.estimators.reserves.jackknife import Errors
from scaledflow.estimators.samples.sample import Replicate, Sample


@dataclass(frozen=True)
class Bootstrap:
    """Each replicate's scaled occupation, and its discounted cash flows for each unit of H."""

    occupation: Floats  # (replicates, grid, states)
    accumulated: Floats  # (replicates, grid, payments + 1), the total last

    @property
    def errors(self) -> Errors:
        """The standard deviation of each figure over the replicates."""
        return Errors(self.occupation.std(axis=0, ddof=1), self.accumulated.std(axis=0, ddof=1))

    def interval(self) -> Floats:
        """The pointwise 95% percentile interval of the total, shape (2, grid)."""
        return np.asarray(np.quantile(self.accumulated[..., -1], [0.025, 0.975], axis=0))

    def band(self, total: Floats) -> Floats:
        """A band that holds the whole curve of the total with 95%, shape (2, grid), around `total` (grid,).

        It is total -+ c * se, where c is the 95% quantile over the replicates of the largest |replicate - total| / se.
        """
        error = self.errors.accumulated[:, -1]
        gap = np.abs(self.accumulated[..., -1] - total)
        varies = error > 1e-12 * np.abs(total).max()
        width = np.quantile((gap[:, varies] / error[varies]).max(axis=1, initial=0.0), 0.95) * error
        return np.stack([total - width, total + width])


def bootstrap(
    estimator: Estimator,
    sample: Sample,
    options: Options,
    contract: Contract,
    curve: Curve,
    grid: Floats,
    replicates: int,
    map: Map = map,
) -> Bootstrap:
    """Fit and value `replicates` reweighted samples at the times of `grid`, discounted to the sample's start.

    Each policy gets an exponential weight of mean 1, so no risk set empties and every replicate has the same horizon.
    `map` may spread the replicates.
    """
    work = partial(_replicate, estimator, sample, options, contract, curve, grid)
    replicated: list[CashFlows] = list(map(work, range(replicates)))
    payments = np.stack([flows.accumulated[:, 0] for flows in replicated])
    accumulated = np.concatenate([payments, payments.sum(axis=2, keepdims=True)], axis=2)
    return Bootstrap(np.stack([flows.occupation for flows in replicated]), accumulated)


def _replicate(
    estimator: Estimator, sample: Sample, options: Options, contract: Contract, curve: Curve, grid: Floats, number: int
) -> CashFlows:
    return expected_flows(
        estimator.fit(sample.resampled(Replicate(options.seed, number)), options), contract, [curve], grid
    )
