from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from scaledflow.estimators.errors import InputError
from scaledflow.estimators.simulation import study
from scaledflow.estimators.simulation.study import paper_figures, run_study, student_95


def by_key(results):
    return {(result.censoring_from, result.estimator, result.quantity, result.time): result for result in results}


@pytest.fixture(scope="module")
def small():
    return run_study(3, 1, replicates=5, policies=500)


def test_every_estimator_meets_every_quantity_and_censoring(small):
    assert len(by_key(small)) == len(small) == 2 * 5 * 4
    assert {result.estimator for result in small if result.jackknife_se is not None} == {"saj"}
    assert {result.estimator for result in small if result.warned} == {"2daj"}


def test_estimators_that_must_agree_do(small):
    results = by_key(small)
    for name in ("2daj", "separable", "forward"):  # nobody is censored before 20
        assert results[20, name, "cash_flow", 10].rmse == pytest.approx(results[20, "saj", "cash_flow", 10].rmse)
    assert results[2, "forward", "cash_flow", 40].rmse == pytest.approx(results[2, "saj", "cash_flow", 40].rmse)


def test_threads_change_nothing_and_progress_is_told(small):
    told = []
    with ThreadPoolExecutor(2) as pool:
        assert run_study(3, 1, 5, 500, pool.map, lambda *done: told.append(done)) == small
    assert told == [(1, 3), (2, 3), (3, 3)]


def test_the_summary_of_known_trials(small):
    # Errors of -1, 1, 2.5 and 3.5, all with a standard error of 1. The jackknife reaches 1.96, and t(4) 2.78.
    trials = np.ones((4, 2, 5, 4, 4))
    trials[:, :, :, 0] = np.array([-1, 1, 2.5, 3.5])[:, None, None, None] + [result.truth for result in small[:4]]
    for result in run_study(4, 1, replicates=5, map=lambda work, numbers: trials):
        assert (result.bias, result.rmse) == pytest.approx((1.5, (20.5 / 4) ** 0.5))
        assert result.coverage == (0.5 if result.estimator == "saj" else 0.75)


@pytest.mark.parametrize("freedom", [4, 9, 19, 199])
def test_students_t(freedom):
    assert student_95(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=1e-3)


@pytest.mark.parametrize("design", [(1, 1, 10), (10, -1, 10), (10, 1, 4)])
def test_too_small_a_design_is_refused(design):
    with pytest.raises(InputError, match="or more"):
        run_study(*design)


def test_the_figures_show_draws_around_saj_and_equal_cash_flows_until_censoring():
    figures = paper_figures(1)
    scaled = figures.free_policy["saj"][figures.grid == study.SNAPSHOT]
    assert len(figures.draws) == 100
    assert abs(figures.draws.mean() - scaled) < 3 * figures.draws.std() / 10
    assert list(figures.cash_flows) == [2000, 5000]
    for curves in figures.cash_flows.values():
        np.testing.assert_allclose(curves["2daj"][figures.grid <= 20], curves["saj"][figures.grid <= 20], atol=1e-6)


@pytest.mark.slow
def test_the_jackknife_covers_the_truth_and_agrees_with_the_bootstrap(monkeypatch):
    monkeypatch.setattr(study, "STUDIED", ("saj",))
    for result in run_study(1000, 1):
        assert 0.93 <= result.coverage <= 0.97
        assert result.bootstrap_se == pytest.approx(result.jackknife_se, rel=0.04)
        assert abs(result.bias) < 3.5 * result.bias_se
