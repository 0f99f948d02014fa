"""The simulator, the true values and the estimators share only the model's constants, so each checks the others."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.methods import cmaj, saj
from scaledflow.estimators.methods.estimator import Options
from scaledflow.estimators.reserves.cash_flows import UNDISCOUNTED, expected_flows
from scaledflow.estimators.reserves.jackknife import grid_errors, reserve_error
from scaledflow.estimators.samples.sample import Shard
from scaledflow.estimators.samples.spells import LAST, NONE
from scaledflow.estimators.simulation.simulator import ACTIVE, FREE_POLICY, MODEL, SURRENDER, paper_contract, simulate
from scaledflow.estimators.simulation.truth import true_pension, true_values


def test_the_pension_balances_the_contract():
    assert true_pension() == pytest.approx(22_415.96, abs=0.005)
    assert paper_contract().amounts[2] == pytest.approx(true_pension(), rel=1e-10)


def test_the_true_cash_flow_pays_back_the_single_premium():
    # Options leave the technical reserve unchanged, and mortality is the technical one.
    assert true_values([80.0]).accumulated[0] == pytest.approx(100_000, rel=1e-9)


@pytest.mark.parametrize("time", [0.3, 2.0, 10.0, 40.0])
def test_the_true_occupation_matches_adaptive_quadrature(time):
    until = min(time, 25)

    def stays_free(exercise):
        years = until - exercise
        hazard = 0.15 * exercise + 0.05 * years + 0.2 * min(max(years - 0.5, 0), 2)
        return 0.1 * math.exp(-hazard) * paper_contract().factor_at(np.array([exercise]))[0]

    alive = math.exp(-quad(lambda t: 0.0005 + 10 ** (5.728 - 10 + 0.038 * (40 + t)), 0, time)[0])
    free = quad(stays_free, 0, until, points=[max(until - years, 0) for years in (0.5, 2.5)], epsabs=1e-12)[0]
    occupation = true_values([time]).occupation[0]
    assert occupation[[ACTIVE, FREE_POLICY]] == pytest.approx([alive * math.exp(-0.15 * until), alive * free], rel=1e-9)


def test_the_true_values_do_not_depend_on_the_grid():
    coarse, fine = true_values([40.0], 0.02), true_values(np.arange(121) / 3, 0.02)
    assert fine.present_value[-1] == pytest.approx(coarse.present_value[0], rel=1e-10)
    assert fine.occupation[-1] == pytest.approx(coarse.occupation[0], rel=1e-10)
    assert true_values([0.0]).occupation.tolist() == [[1, 0, 0, 0]]


def test_spells_join_up_and_obey_the_model():
    spells = simulate(5000, 1, (2, 60))
    later, censored = np.flatnonzero(~spells.first), spells.target == NONE
    assert spells.policy[spells.first].tolist() == list(range(5000))
    assert np.array_equal(later - 1, np.flatnonzero(spells.target == FREE_POLICY))
    assert np.array_equal(spells.start[later], spells.stop[later - 1])
    assert np.array_equal(spells.factor[later], spells.factor_after[later - 1])
    assert np.array_equal(spells.stop_step == LAST, censored)
    assert set(zip(spells.state[~censored], spells.target[~censored], strict=True)) == set(MODEL.transitions)
    assert (spells.start < spells.stop).all()
    assert spells.stop[censored].min() > 2
    assert spells.stop[np.isin(spells.target, [FREE_POLICY, SURRENDER])].max() < 25


def test_a_seed_fixes_the_lives_whatever_the_censoring():
    whole, censored = simulate(500, 7, None), simulate(500, 7)
    assert (whole.target != NONE).all()
    assert np.isin(censored.stop[censored.target != NONE], whole.stop).all()
    assert not np.isin(simulate(500, 8, None).stop, whole.stop).any()


@pytest.mark.parametrize(("policies", "seed"), [(0, 1), (10, -1)])
def test_an_impossible_request_is_refused(policies, seed):
    with pytest.raises(InputError):
        simulate(policies, seed)


@pytest.mark.parametrize("policies", [200_000, pytest.param(3_000_000, marks=pytest.mark.slow)])
def test_a_large_portfolio_is_within_sampling_error_of_the_truth(policies):
    sample, contract, curve = Shard(MODEL, simulate(policies, 1)), paper_contract(), Curve.flat(0.02)
    grid = np.array([10.0, 25.0, 40.0])
    found = expected_flows(saj.fit(sample, Options()), contract, [UNDISCOUNTED, curve], grid)
    truth, errors = true_values(grid, 0.02), grid_errors(sample, contract, grid)
    assert errors.accumulated[-1, -1] < 200  # or the test would be lax
    assert (abs(found.accumulated[:, 0].sum(axis=1) - truth.accumulated) < 3 * errors.accumulated[:, -1]).all()
    assert (abs(found.occupation - truth.occupation) < 3.5 * errors.occupation).all()
    assert abs(found.reserve[1] - truth.present_value[-1]) < 3 * reserve_error(sample, contract, curve, 40.0)


def free_at_20(estimate):
    return expected_flows(estimate, paper_contract(), [UNDISCOUNTED], np.array([20.0])).occupation[0, FREE_POLICY]


def test_one_draw_of_cmaj_is_noisier_than_saj():
    samples, truth = [Shard(MODEL, simulate(500, seed)) for seed in range(150)], true_values([20.0])
    scaled, thinned = (
        np.array([free_at_20(module.fit(sample, Options(seed=seed))) for seed, sample in enumerate(samples)])
        - truth.occupation[0, FREE_POLICY]
        for module in (saj, cmaj)
    )
    assert np.mean(thinned**2) > 1.3 * np.mean(scaled**2)


def test_many_draws_of_cmaj_average_to_saj():
    sample = Shard(MODEL, simulate(1000, 1))
    noise = np.std([free_at_20(cmaj.fit(sample, Options(seed=seed))) for seed in range(30)])
    gap = free_at_20(cmaj.fit(sample, Options(draws=400))) - free_at_20(saj.fit(sample, Options()))
    assert abs(gap) < 3 * noise / math.sqrt(400)
