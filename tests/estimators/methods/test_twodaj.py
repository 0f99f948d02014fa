"""2daj against the paper's dense recursion and the plain average, on small portfolios full of awkward cases."""

from collections import Counter
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pytest

from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.contracts.payments import Payment
from scaledflow.estimators.methods import saj, separable, twodaj
from scaledflow.estimators.methods.estimator import Options
from scaledflow.estimators.methods.instability import instability
from scaledflow.estimators.model import Model
from scaledflow.estimators.reserves.cash_flows import UNDISCOUNTED, expected_flows
from scaledflow.estimators.samples.sample import Replicate, Shard
from scaledflow.estimators.samples.spells import LAST, NONE, Spells
from scaledflow.estimators.simulation.simulator import MODEL, simulate

# A cycle on each side of the exercise, two ways to exercise, and one straight into an absorbing state.
CYCLES = Model.of(
    "active",
    {
        "active": ["sick", "free", "dead", "cashed"],
        "sick": ["active", "free_sick", "dead"],
        "free": ["free_sick", "dead"],
        "free_sick": ["free", "dead", "cashed"],
    },
    ["free", "free_sick", "cashed"],
)
STATES = len(CYCLES.states)
GRID = np.arange(7.0)


class Jump(NamedTuple):
    moment: tuple[float, int]
    origin: int
    target: int


class History(NamedTuple):
    jumps: list[Jump]
    censored: float

    def state_before(self, moment, initial=0):
        return [initial, *(jump.target for jump in self.jumps if jump.moment < moment)][-1]

    def exercise(self):
        return next((jump for jump in self.jumps if CYCLES.scaled[jump.target]), None)


def factor(time):
    return 0.2 + 0.25 * time  # above 1 late on


def random_histories(seed, censored=True, policies=25):
    """Jumps fall on whole years from issue on, so they tie, within one policy too."""
    random, histories = np.random.default_rng(seed), []
    for _ in range(policies):
        end, jumps, state = float(random.integers(1, 7) if censored else 6), [], 0
        times = np.sort(random.integers(0, 7, random.integers(0, 7))).tolist()
        for i, time in enumerate(times):
            targets = [k for j, k in CYCLES.transitions if j == state]
            if time > end or not targets:
                break
            target = targets[min(random.geometric(0.45), len(targets)) - 1]
            jumps.append(Jump((float(time), times[: i + 1].count(time)), state, target))
            state = target
        histories.append(History(jumps, end))
    return histories


def as_spells(histories, split=False):
    """With `split`, stays are cut for no reason: at a whole year, or by a jump to the same state half a year on."""
    rows = []
    for policy, history in enumerate(histories):
        start, scale, ends = (0.0, 0), 1.0, list(history.jumps)
        if CYCLES.transient[state := history.state_before((np.inf, 0))]:
            ends.append(Jump((history.censored, LAST), state, NONE))
        for end in ends:
            if split and start[0] + 1 <= end.moment[0]:
                cut, target = ((start[0] + 1, 0), NONE) if policy % 2 else ((start[0] + 0.5, 1), end.origin)
                rows.append((policy, *start, *cut, end.origin, target, 1.0, scale, scale))
                start = cut
            after = factor(end.moment[0]) if end == history.exercise() else scale
            rows.append((policy, *start, *end.moment, end.origin, end.target, 1.0, scale, after))
            start, scale = end.moment, after
    kinds = np.int64, float, np.int16, float, np.int16, np.int16, np.int16, float, float, float
    return Spells(*(np.array(column, kind) for column, kind in zip(zip(*rows, strict=True), kinds, strict=True)))


def dense(histories, weights=None, epsilon=0.0, initial=0):
    """The scaled occupation on GRID by the paper's difference equations, on the whole square of moments."""
    weights = np.ones(len(histories)) if weights is None else weights
    policies = list(zip(histories, weights / weights.sum(), strict=True))
    moments, unit = sorted({jump.moment for history in histories for jump in history.jumps}), np.eye(STATES)
    seen = np.array([[unit[h.state_before(m, initial)] * (m[0] <= h.censored) for m in moments] for h in histories])
    weighted = seen * (weights / weights.sum())[:, None, None]
    at_risk = np.maximum(weighted.sum(axis=0), epsilon)
    both_at_risk = np.maximum(np.einsum("lua,lvc->uvac", weighted, seen), epsilon)
    jumps = [{jump.moment: jump for jump in history.jumps} for history in histories]

    p, change = [unit[initial]], np.zeros((len(moments), STATES))
    for u, moment in enumerate(moments):
        p.append(p[u].copy())
        for (history, weight), own in zip(policies, jumps, strict=True):
            if jump := own.get(moment):
                mass = weight * p[u][jump.origin] / at_risk[u, jump.origin]
                p[-1] += mass * (unit[jump.target] - unit[jump.origin])
                if not CYCLES.scaled[jump.origin]:
                    scale = factor(moment[0]) if jump == history.exercise() else 1.0
                    change[u] += mass * (scale * unit[jump.target] - unit[jump.origin])

    joint = np.zeros((len(p), len(p), STATES, STATES))
    joint[:, 0, :, initial] = joint[0, :, initial, :] = p
    for u, v in product(range(len(moments)), repeat=2):
        joint[u + 1, v + 1] = joint[u + 1, v] + joint[u, v + 1] - joint[u, v]
        for (history, weight), own in zip(policies, jumps, strict=True):
            if (one := own.get(moments[u])) and (other := own.get(moments[v])):
                cell = u, v, one.origin, other.origin
                mass, move = weight * joint[cell] / both_at_risk[cell], unit[other.target] - unit[other.origin]
                joint[u + 1, v + 1] += mass * np.outer(unit[one.target] - unit[one.origin], move)
                if one == history.exercise() and u < v:
                    change[v] += factor(one.moment[0]) * mass * move
    return unit[initial] + (np.array(moments)[:, 0] <= GRID[:, None]) @ change


def occupation(estimate, model=CYCLES, grid=GRID):
    contract = Contract(model, [Payment("premium", "rate", -1.0, states=(0,))])
    return expected_flows(estimate, contract, [UNDISCOUNTED], grid[grid >= estimate.start]).occupation


def fitted(sample, **options):
    return occupation(twodaj.fit(sample, Options(**options)))


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-11)


def test_the_random_portfolios_hold_the_awkward_cases():
    jumps = [jump for seed in range(12) for history in random_histories(seed) for jump in history.jumps]
    assert set(Counter((jump.origin, jump.target) for jump in jumps)) == set(CYCLES.transitions)
    assert {(0.0, 1), (0.0, 2), (3.0, 2)} <= {jump.moment for jump in jumps}


@pytest.mark.parametrize("seed", range(12))
def test_the_sweep_equals_the_dense_recursion_however_the_spells_are_cut(seed):
    histories = random_histories(seed)
    expected = dense(histories)
    assert_close(fitted(Shard(CYCLES, as_spells(histories))), expected)
    assert_close(fitted(Shard(CYCLES, as_spells(histories[::-1], split=True))), expected)


@pytest.mark.parametrize("seed", range(4))
def test_the_floor_applies_to_both_kinds_of_risk_set(seed):
    histories = random_histories(seed)
    assert_close(fitted(Shard(CYCLES, as_spells(histories)), epsilon=0.1), dense(histories, epsilon=0.1))


@pytest.mark.parametrize("seed", range(4))
def test_a_bootstrap_replicate_weighs_each_policy(seed):
    histories = random_histories(seed)
    sample = Shard(CYCLES, as_spells(histories)).resampled(Replicate(seed, 0))
    assert_close(fitted(sample), dense(histories, sample.copies(sample.spells)[sample.spells.first]))


@pytest.mark.parametrize(("time", "state"), [(0.0, 1), (1.0, 0), (2.0, 1)])
def test_a_landmark_in_an_unscaled_state_restarts_the_recursion(time, state):
    histories = random_histories(1, policies=120)
    members = [
        History([jump for jump in history.jumps if jump.moment[0] > time], history.censored)
        for history in histories
        if history.state_before((time, LAST)) == state and history.censored > time
    ]
    sample = Shard(CYCLES, as_spells(histories)).landmark(time, state)
    assert_close(fitted(sample), dense(members, initial=state)[time <= GRID])


def test_a_landmark_in_a_scaled_state_is_separable():
    sample = Shard(CYCLES, as_spells(random_histories(1, policies=120))).landmark(2.0, CYCLES.index("free"))
    assert len(sample.spells)
    assert_close(fitted(sample), occupation(separable.fit(sample, Options())))


def test_an_empty_landmark_sample_moves_nothing():
    estimate = twodaj.fit(Shard(CYCLES, as_spells(random_histories(1))).landmark(6.0, 0), Options())
    assert (len(estimate.layers[0].rows), estimate.warning) == (0, None)


@pytest.mark.parametrize("seed", range(6))
def test_without_censoring_it_is_the_plain_average(seed):
    histories = random_histories(seed, censored=False)
    average = np.zeros((len(GRID), STATES))
    for history, (g, time) in product(histories, enumerate(GRID)):
        exercise = history.exercise()
        scale = factor(exercise.moment[0]) if exercise and exercise.moment[0] <= time else 1.0
        average[g, history.state_before((time, LAST))] += scale / len(histories)
    estimate = twodaj.fit(Shard(CYCLES, as_spells(histories)), Options())
    assert_close(occupation(estimate), average)
    assert estimate.warning is None


@pytest.mark.parametrize("policies", [50_000, pytest.param(1_000_000, marks=pytest.mark.slow)])
def test_rounding_does_not_feed_on_itself(policies):
    sample, grid = Shard(MODEL, simulate(policies, 1, censoring=None)), np.array([10.0, 25.0, 40.0, 60.0])
    estimate = twodaj.fit(sample, Options())
    expected = occupation(saj.fit(sample, Options()), MODEL, grid)
    np.testing.assert_allclose(occupation(estimate, MODEL, grid), expected, rtol=0, atol=1e-10)
    assert estimate.warning is None


def test_one_fit_serves_another_factor():
    spells = as_spells(random_histories(3))
    halved = replace(spells, factor=np.ones(len(spells)), factor_after=np.full(len(spells), 0.5))
    atoms = twodaj.atoms(Shard(CYCLES, halved), Options())
    assert_close(occupation(atoms.estimate(factor)), fitted(Shard(CYCLES, spells)))


def test_a_blow_up_is_reported_with_its_place_and_the_remedy():
    for seed in range(5):
        warning = twodaj.fit(Shard(MODEL, simulate(2000, seed, (2, 60))), Options(horizon=40)).warning
        assert " years, where the scaled occupation of '" in warning
        assert "'separable'" in warning


def test_it_warns_of_nothing_beyond_the_horizon():
    sample = Shard(MODEL, simulate(2000, 1))
    assert twodaj.fit(sample, Options(horizon=40)).warning is None
    assert twodaj.fit(sample, Options()).warning is not None


def test_a_wrong_estimate_that_stays_in_range_is_caught_by_the_stable_one():
    sample = Shard(MODEL, simulate(2000, 1, (2, 60)))
    estimate, stable = (module.atoms(sample, Options()).estimate() for module in (twodaj, separable))
    horizon = next(time for time in np.arange(2, 40, 0.25) if instability(estimate, MODEL, stable, time))
    assert "becomes unstable" in instability(estimate, MODEL, stable, horizon)
    assert instability(estimate, MODEL, horizon=horizon) is None
    assert "leaves its valid range" in instability(estimate, MODEL)
