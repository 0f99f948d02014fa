"""How well the data cover an estimate: the numbers at risk, and mass that nobody was there to move."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints, compiled
from scaledflow.estimators.methods import saj
from scaledflow.estimators.methods.estimate import less, start_mass
from scaledflow.estimators.samples.rows import RowArrays
from scaledflow.estimators.samples.sample import Sample
from scaledflow.estimators.samples.spells import NONE
from scaledflow.estimators.samples.transitions import moment_end

HEAVY = 0.01  # of the mass at the start: one policy that carries this much can decide a figure
LONG = 0.25  # of the expected time in transient states


@dataclass(frozen=True)
class Unobserved:
    """Where scaled mass sat in a state with no H at risk. Shapes are (states,)."""

    since: Floats
    years: Floats
    most: Floats  # the largest such mass


class ThinSpot(NamedTuple):
    """Where a thin risk set had most say in an estimate."""

    time: float
    state: int
    policies: int
    mass: float  # what each of them carried


class WatchedMoves(NamedTuple):
    """A transition table with the shares of `saj`. Shapes are (rows,)."""

    time: Floats
    step: Ints
    origin: Ints
    target: Ints
    policies: Floats
    weight: Floats
    weight_after: Floats
    share: Floats


class WatchLimits(NamedTuple):
    start: float
    horizon: float
    term: float
    thin: int


def at_risk(sample: Sample, grid: Floats) -> Floats:
    """Policies at risk just before each grid time, or at 0 those observed from issue. Shape (grid, states)."""
    table, counts = sample.table, np.zeros((len(grid), len(sample.model.states)))
    _count_before(table.rows.arrays, table.count, sample.model.transient, grid, counts)
    return counts


def unobserved(sample: Sample, horizon: float) -> Unobserved:
    """For each state: since when, for how many years and how much scaled mass had nobody at risk, up to a horizon."""
    return cover(sample, horizon)[0]


def cover(sample: Sample, horizon: float, thin: int = 1, term: float = np.inf) -> tuple[Unobserved, ThinSpot | None]:
    """The unobserved mass, and the worst thin spot before the contract's `term` if the estimate leans on one.

    A risk set is thin where it has fewer than `thin` policies and each carries a mass p_j / n_j of `HEAVY` or more.
    The estimate leans on it if one of them jumps, or if such sets hold a share `LONG` of the integral of the transient
    mass: that nobody jumps decides a figure too.
    """
    table, states = sample.table, len(sample.model.states)
    rows, found = table.rows, np.zeros((3, states))
    weights = table.count, table.weight, table.weight_after, saj.shares(table, sample.state, states)
    moves = WatchedMoves(rows.time, rows.step, rows.origin, rows.target, *weights)
    limits = WatchLimits(float(sample.start), float(horizon), float(term), thin)
    spot = watch(moves, start_mass(states, sample.state, 1.0), sample.model.transient, limits, found)
    time, state, policies, mass = spot.tolist()
    return Unobserved(found[0], found[1], found[2]), ThinSpot(time, int(state), int(policies), mass) if mass else None


def first_lost_rise(sample: Sample, horizon: float) -> float | None:
    """When H first rose from 0 in a risk set whose H was all 0. The estimate cannot follow that."""
    table = sample.table
    rows, (lost,) = table.rows, ((table.scaled_at_risk == 0) & (table.rows.origin != NONE)).nonzero()
    if len(lost):
        lost = lost[(rows.target[lost] != NONE) & (table.weight_after[lost] > 0) & (rows.time[lost] <= horizon)]
    return float(rows.time[lost[0]]) if len(lost) else None


@compiled
def _count_before(rows: RowArrays, count: Floats, transient: Flags, grid: Floats, counts: Floats) -> None:
    time, step, origin, target = rows
    held, r = np.zeros(len(transient) + 1), 0  # NONE falls in the spare last place
    for g in range(len(grid)):
        while r < len(time) and (time[r] < grid[g] or (time[r] == 0 and step[r] == 0)):
            held[origin[r]] -= count[r]
            held[target[r]] += count[r]
            r += 1
        for j in range(len(transient)):
            counts[g, j] = held[j] if transient[j] else 0.0


@compiled
def watch(moves: WatchedMoves, mass: Floats, transient: Flags, limits: WatchLimits, found: Floats) -> Floats:
    """Fill `found` as `Unobserved`, and return the `ThinSpot` that the estimate leans on. With none, its mass is 0."""
    spots = np.zeros((2, 4))  # the worst at a jump, and between jumps
    time, step, origin, target, count, weight, weight_after, share = moves
    now, horizon, term, thin = limits
    policies, scaled = np.zeros(len(mass)), np.zeros(len(mass))
    largest = np.zeros(len(mass))  # tells rounding in the running sum from a risk set that is truly there
    start, thin_years, all_years = 0, 0.0, 0.0
    while start < len(time):
        until = min(time[start], horizon)
        for j in range(len(transient)):
            if not (transient[j] and mass[j] > 1e-12 and until > now):
                continue
            years = mass[j] * max(min(until, term) - now, 0.0)
            all_years += years
            if policies[j] == 0 or scaled[j] <= 1e-15 * largest[j]:
                found[0, j] = found[0, j] if found[1, j] else now
                found[1, j] += until - now
                found[2, j] = max(found[2, j], mass[j])
            elif years and policies[j] < thin and mass[j] >= HEAVY * policies[j]:
                thin_years += years
                _note(spots[1], now, j, policies[j], mass[j] / policies[j])
        if time[start] > horizon:
            break
        end = moment_end(time, step, start)
        for r in range(start, end):
            j = origin[r]
            if share[r] and policies[j] < thin and mass[j] >= HEAVY * policies[j] and time[r] <= term:
                _note(spots[0], time[r], j, policies[j], mass[j] / policies[j])
        for r in range(start, end):
            j, k = origin[r], target[r]
            mass[j] = less(mass[j], share[r] * weight[r])
            mass[k] += share[r] * weight_after[r]
            policies[j], scaled[j] = policies[j] - count[r], scaled[j] - weight[r]
            policies[k], scaled[k] = policies[k] + count[r], scaled[k] + weight_after[r]
            if k != NONE:
                largest[k] = max(largest[k], scaled[k])
        start, now = end, until
    thin_share = thin_years / all_years if all_years else 0.0
    worst: Floats = spots[0] if spots[0, 3] or thin_share < LONG else spots[1]
    return worst


@compiled
def _note(spot: Floats, time: float, state: int, policies: float, mass: float) -> None:
    if mass > spot[3]:
        spot[0], spot[1], spot[2], spot[3] = time, state, policies, mass
