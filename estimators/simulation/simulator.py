"""The semi-Markov portfolio of Bathke and Furrer, arXiv 2408.13176, and its contract.

An insured aged 40 dies at the technical force of mortality. Until retirement an active policy becomes a free
policy at rate 0.1 and is surrendered at rate 0.05. A free policy is surrendered at rate 0.05, and at 0.25 from
half a year to two and a half years after the exercise: that is what no Markov model can hold.
"""

import math
from functools import cache

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints
from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.contracts.mortality import Makeham
from scaledflow.estimators.contracts.payments import Payment
from scaledflow.estimators.contracts.technical import TechnicalBasis
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.model import Model
from scaledflow.estimators.samples.spells import LAST, NONE, Spells

MODEL = Model.of(
    "active", {"active": ["free_policy", "surrender", "dead"], "free_policy": ["surrender", "dead"]}, ["free_policy"]
)
ACTIVE, FREE_POLICY, SURRENDER, DEAD = map(MODEL.index, ("active", "free_policy", "surrender", "dead"))

AGE, END_AGE, RETIREMENT = 40.0, 120.0, 25.0
MORTALITY = Makeham(0.0005, 5.345643593969714e-05, 1.0914403364487566)  # G82: 0.0005 + 10^(5.728 - 10 + 0.038 age)
SINGLE_PREMIUM, PREMIUM = 100_000.0, 10_000.0
EXERCISE_RATE, SURRENDER_RATE = 0.1, 0.05
SURGE_RATE, SURGE_START, SURGE_END = 0.2, 0.5, 2.5  # more surrender, by years as a free policy


@cache
def paper_contract() -> Contract:
    """Premiums until retirement, then the pension that balances them, and the technical reserve on surrender."""
    surrenders = ((ACTIVE, SURRENDER), (FREE_POLICY, SURRENDER))
    payments = [
        Payment("single premium", "lump", -SINGLE_PREMIUM, states=(ACTIVE,), in_advance=True),
        Payment("premium", "rate", -PREMIUM, states=(ACTIVE,), end=RETIREMENT),
        Payment("pension", "rate", "equivalence", states=(ACTIVE, FREE_POLICY), start=RETIREMENT),
        Payment("surrender value", "jump", "technical_reserve", jumps=surrenders),
    ]
    return Contract(MODEL, payments, "technical", TechnicalBasis(0.0, AGE, END_AGE, MORTALITY, DEAD))


def simulate(policies: int, seed: int, censoring: tuple[float, float] | None = (20, 80)) -> Spells:
    """Policies numbered from 0, of size 1, observed from issue until a time that is uniform on `censoring`.

    One seed gives the same lives under any censoring.
    """
    if policies < 1:
        raise InputError(f"Cannot simulate {policies} policies. Ask for 1 or more.")
    if seed < 0:
        raise InputError(f"The seed {seed} is negative. Give 0 or more.")
    random = np.random.default_rng(seed)
    death = _lifetimes(random, policies)

    option = random.exponential(1 / (EXERCISE_RATE + SURRENDER_RATE), policies)
    exercises = random.random(policies) < EXERCISE_RATE / (EXERCISE_RATE + SURRENDER_RATE)
    lapse = option + _years_to_surrender(random.standard_exponential(policies))
    unseen = random.uniform(*censoring, policies) if censoring else np.full(policies, np.inf)

    chosen = np.where(exercises, np.int16(FREE_POLICY), np.int16(SURRENDER))
    first_stop, first_target = _first_of(option, chosen, death, unseen)
    free = np.flatnonzero(first_target == FREE_POLICY)
    second_stop, second_target = _first_of(lapse[free], np.int16(SURRENDER), death[free], unseen[free])
    return _spells(first_stop, first_target, free, second_stop, second_target)


def _lifetimes(random: np.random.Generator, policies: int) -> Floats:
    """Makeham's law is the first of an exponential time and a Gompertz one, and both invert in closed form."""
    growth = math.log(MORTALITY.c)
    ageing = np.log1p(random.standard_exponential(policies) * (growth / (MORTALITY.b * MORTALITY.c**AGE))) / growth
    return np.asarray(np.minimum(ageing, random.exponential(1 / MORTALITY.a, policies)))


def _years_to_surrender(hazard: Floats) -> Floats:
    """Invert a free policy's cumulative hazard of surrender, which is piecewise linear."""
    years = np.array([0.0, SURGE_START, SURGE_END, END_AGE])
    cumulative = SURRENDER_RATE * years + SURGE_RATE * (np.clip(years, SURGE_START, SURGE_END) - SURGE_START)
    return np.asarray(np.interp(hazard, cumulative, years))


def _first_of(option: Floats, chosen: Ints | np.int16, death: Floats, unseen: Floats) -> tuple[Floats, Ints]:
    """When and how a stay ends: by an option, which is open until retirement, by death or by censoring."""
    in_time = option < np.minimum(death, RETIREMENT)
    jump, target = np.where(in_time, option, death), np.where(in_time, chosen, np.int16(DEAD))
    return np.minimum(jump, unseen), np.where(jump <= unseen, target, np.int16(NONE))


def _spells(first_stop: Floats, first_target: Ints, free: Ints, second_stop: Floats, second_target: Ints) -> Spells:
    """Every policy's active stay, followed for those in `free` by their stay as a free policy."""
    policy = np.repeat(np.arange(len(first_stop), dtype=np.int64), 1 + (first_target == FREE_POLICY))
    second, count = free + np.arange(1, len(free) + 1), len(policy)
    stop, target = first_stop[policy], first_target[policy]
    stop[second], target[second] = second_stop, second_target

    start, start_step, state = np.zeros(count), np.zeros(count, np.int16), np.full(count, ACTIVE, np.int16)
    start[second], start_step[second], state[second] = first_stop[free], 1, FREE_POLICY
    factor, factor_after = np.ones(count), np.ones(count)
    factor[second] = factor_after[second] = factor_after[second - 1] = paper_contract().factor_at(first_stop[free])
    stop_step = np.where(target == NONE, np.int16(LAST), np.int16(1))
    return Spells(policy, start, start_step, stop, stop_step, state, target, np.ones(count), factor, factor_after)
