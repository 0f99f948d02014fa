"""The bootstrap by policy."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from random import Random

import numpy as np
import pytest
from support import terms
from support.arrays import Product
from support.portfolios import FROM_ISSUE, random_policies

from scaledflow.estimators.methods.registry import ESTIMATORS
from scaledflow.estimators.reserves.bootstrap import bootstrap
from scaledflow.estimators.reserves.cash_flows import UNDISCOUNTED
from scaledflow.estimators.reserves.jackknife import grid_errors

SETTINGS = terms.settings(transitions=terms.ONE_WAY, factor="technical")
PRODUCT = Product(SETTINGS)
GRID = np.array([0.5, 1, 2, 3])


@pytest.fixture(scope="module")
def sample():
    return PRODUCT.sample(random_policies(Random(1), 800, SETTINGS["model"], replace(FROM_ISSUE, sizes=(1,))))


def resample(sample, estimator, replicates, seed=1, map=map):
    options = replace(PRODUCT.options, seed=seed)
    return bootstrap(ESTIMATORS[estimator], sample, options, PRODUCT.contract, UNDISCOUNTED, GRID, replicates, map)


def test_it_agrees_with_the_jackknife(sample):
    errors, exact = resample(sample, "saj", 500).errors, grid_errors(sample, PRODUCT.contract, GRID)
    np.testing.assert_allclose(errors.occupation, exact.occupation, rtol=0.12, atol=1e-7)
    np.testing.assert_allclose(errors.accumulated[:, -1], exact.accumulated[:, -1], rtol=0.12)


def test_the_band_holds_whole_curves_and_the_interval_single_points(sample):
    replicates = resample(sample, "saj", 200)
    total, curves = PRODUCT.project(sample, grid=GRID).accumulated[:, 0].sum(axis=1), replicates.accumulated[..., -1]
    (low, high), (band_low, band_high) = replicates.interval(), replicates.band(total)
    assert ((low <= curves) & (curves <= high)).mean(axis=0) == pytest.approx(0.95)
    assert ((band_low <= curves) & (curves <= band_high)).all(axis=1).mean() == pytest.approx(0.95)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_seed_alone_decides_the_replicates(sample, estimator):
    with ThreadPoolExecutor(2) as pool:
        threaded = resample(sample, estimator, 4, map=pool.map).accumulated
    np.testing.assert_array_equal(resample(sample, estimator, 4).accumulated, threaded)
    others = resample(sample, estimator, 4, seed=2).accumulated
    assert len({*threaded[:, -1, -1], *others[:, -1, -1]}) == 8
