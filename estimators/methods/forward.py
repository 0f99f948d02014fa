"""The forward estimator: H(t) = size * factor * exp(-integral of the force along the policy's own path)."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints, compiled
from scaledflow.estimators.methods.estimate import Estimate, Moves, less
from scaledflow.estimators.methods.estimator import Estimator, Options
from scaledflow.estimators.methods.path_discount import Layers, in_layers
from scaledflow.estimators.samples.rows import RowArrays, Rows, lay_out
from scaledflow.estimators.samples.sample import Sample, Shard
from scaledflow.estimators.samples.spells import NONE
from scaledflow.estimators.samples.transitions import Tally, moment_end


class _ByLayer(NamedTuple):
    """The arrays of `Moves` for every layer. Shapes are (layers, rows)."""

    left: Floats
    arrived: Floats
    hazard: Floats


class _Joined(NamedTuple):
    """The moves of all layers, end to end. Shapes are (moves,)."""

    order: Ints  # sorts them by time
    years: Floats  # since the estimate's start
    origin: Ints
    target: Ints
    layer: Ints
    left: Floats
    arrived: Floats


def fit(sample: Sample, options: Options) -> Estimate:
    """The estimate whose mass is discounted to its start, by the forces in `options.forces`.

    Jumps move mass as in `saj`. Between them p_j changes as the sum I_j of H over j's risk set does:
    p_j(t) = p_j(s) I_j(t) / I_j(s). The estimate has a layer for each distinct force: see `path_discount`.
    """
    states = len(sample.model.states)
    layers = Layers.of(options.forces, states)
    count, first = len(layers.force), layers.layer[sample.state, 0]
    tally = Tally.merge(sample.each(partial(_tally, layers=layers)))
    keys = tally.rows
    mass = np.zeros((states + 1, count))
    mass[sample.state, first] = 1.0
    left, arrived, hazard = moved = _ByLayer(*np.zeros((3, count, len(keys))))
    mixed = np.append(sample.model.transient & np.isfinite(layers.after[:, 1]), False)
    _recurse(keys.arrays, tally.sums, layers.force, mixed, sample.start, mass, moved)

    rows = replace(keys, origin=keys.origin // np.int16(count), target=keys.target // np.int16(count))
    moves = [Moves(rows, left[n], arrived[n], hazard[n], float(n == first), layers.force[n]) for n in range(count)]
    for state in np.flatnonzero(~sample.model.transient).tolist():
        moves += _after_absorption(moves[layers.layer[state, 0]], state, options, sample.start)
    return Estimate(sample.start, sample.state, float(keys.time[-1]) if len(keys) else sample.start, tuple(moves))


def cumulative_interest(estimate: Estimate, grid: Floats, states: int) -> Floats:
    """The cumulative forward interest of each state at the rising times of `grid`. Shape (grid, states).

    It adds up -log(p_j(t-) / p_j(s)) over the stretches (s, t) between moves, so its slope is a force a year.
    """
    layers = estimate.layers
    rows = Rows.join([moves.rows for moves in layers])
    order = np.argsort(rows.time, kind="stable")
    layer = np.repeat(np.arange(len(layers)), [len(moves.rows) for moves in layers])
    left, arrived = (np.concatenate([getattr(moves, side) for moves in layers]) for side in ("left", "arrived"))
    mass = np.zeros((states + 1, len(layers)))
    mass[estimate.state] = [moves.initial for moves in layers]
    force = np.array([moves.force for moves in layers])
    joined = _Joined(order, rows.time - estimate.start, rows.origin, rows.target, layer, left, arrived)
    return _accrue(joined, mass, force, grid - estimate.start)


def _tally(shard: Shard, layers: Layers) -> Tally:
    spells = in_layers(shard.histories, layers, shard.start)
    spells = spells if shard.from_issue else spells.after(shard.start)
    return Tally.of(spells, *lay_out(spells), shard.copies(spells))


def _after_absorption(arrivals: Moves, state: int, options: Options, start: float) -> Iterator[Moves]:
    """An absorbing state has no risk set, but its path is known: each arrival changes layer on time."""
    pieces = options.forces.get(state, ())
    if len(pieces) < 2:
        return
    chosen = arrivals.rows.target == state
    rows, mass = arrivals.rows[chosen], arrivals.arrived[chosen]
    zero, nowhere = np.zeros(len(rows)), np.full(len(rows), NONE, np.int16)
    for (_, old), (after, new) in pairwise(pieces):
        time = rows.time + after
        yield Moves(Rows(time, rows.step, rows.target, nowhere), mass, zero, zero, 0.0, old)
        mass = mass * np.exp((new - old) * (time - start))
        yield Moves(Rows(time, rows.step, nowhere, rows.target), zero, mass, zero, 0.0, new)


@compiled
def _recurse(
    rows: RowArrays, sums: Floats, force: Floats, mixed: Flags, since: float, mass: Floats, moved: _ByLayer
) -> None:
    """Fill in `moved`. The rows' states are `state * layers + layer`, and `mixed` marks states with several forces.

    `mass` and the risk sets have a row for each state and a column for each layer, without its fading from `since`.
    """
    time, step, origin, target = rows
    left, arrived, hazard = moved
    layers = len(force)
    high, low, fading = np.zeros(mass.shape), np.zeros(mass.shape), np.ones(layers)
    state_of, layer_of = np.arange(mass.size) // layers, np.arange(mass.size) % layers
    start = 0
    while start < len(time):
        end = moment_end(time, step, start)
        for n in range(layers):
            fading[n] = math.exp(-force[n] * (time[start] - since)) if force[n] else 1.0
        for r in range(start, end):
            if origin[r] == NONE or target[r] == NONE:
                continue
            j, a, k, b = state_of[origin[r]], layer_of[origin[r]], state_of[target[r]], layer_of[target[r]]
            held = at_risk = 0.0
            for n in range(layers):
                held += mass[j, n] * fading[n]
                at_risk += (high[j, n] + low[j, n]) * fading[n]
            if at_risk > 0:
                weight, weight_after = sums[r, 1] + sums[r, 2], sums[r, 3] + sums[r, 4]
                left[a, r], arrived[b, r] = held / at_risk * weight, held / at_risk * weight_after
                hazard[b, r] = (weight_after * fading[b] - weight * fading[a] * (j == k)) / at_risk
        for r in range(start, end):
            j, a, k, b = state_of[origin[r]], layer_of[origin[r]], state_of[target[r]], layer_of[target[r]]
            mass[j, a] = less(mass[j, a], left[a, r])
            mass[k, b] += arrived[b, r]
            high[j, a], low[j, a] = high[j, a] - sums[r, 1], low[j, a] - sums[r, 2]
            high[k, b], low[k, b] = high[k, b] + sums[r, 3], low[k, b] + sums[r, 4]
        for r in range(start, end):  # a state's mass spreads over its layers as its risk set now does
            for side in range(2):
                j = state_of[target[r] if side else origin[r]]
                if not mixed[j]:
                    continue
                held = at_risk = 0.0
                for n in range(layers):
                    held += mass[j, n] * fading[n]
                    at_risk += (high[j, n] + low[j, n]) * fading[n]
                for n in range(layers if at_risk > 0 else 0):
                    change = held / at_risk * (high[j, n] + low[j, n]) - mass[j, n]
                    mass[j, n] += change
                    if side:
                        arrived[n, r] += change
                    else:
                        left[n, r] -= change
        start = end


@compiled
def _faded(mass: Floats, force: Floats, state: int, years: float) -> float:
    total = 0.0
    for n in range(len(force)):
        if mass[state, n]:
            total += mass[state, n] * math.exp(-force[n] * years)
    return total


@compiled
def _accrue(moves: _Joined, mass: Floats, force: Floats, grid: Floats) -> Floats:
    order, years, origin, target, layer, left, arrived = moves
    states = len(mass) - 1
    accrued, since, out = np.zeros(states + 1), np.zeros(states + 1), np.empty((len(grid), states))

    def catch_up(j: int, now: float) -> None:
        if j != NONE and now > since[j]:
            then = _faded(mass, force, j, since[j])
            if then > 1e-13:  # rounding dust in an emptied state earns nothing
                accrued[j] += math.log(then / _faded(mass, force, j, now))
            since[j] = now

    i = 0
    for g, until in enumerate(grid):
        while i < len(order) and years[order[i]] <= until:
            r = order[i]
            catch_up(origin[r], years[r])
            catch_up(target[r], years[r])
            mass[origin[r], layer[r]] = less(mass[origin[r], layer[r]], left[r])
            mass[target[r], layer[r]] += arrived[r]
            i += 1
        for j in range(states):
            catch_up(j, until)
            out[g, j] = accrued[j]
    return out


FORWARD = Estimator(
    "forward",
    "Forward rates",
    fit,
    refuses={"unknown_path": "its discount depends on states that were not observed. Give every state one force"},
    discounts=True,
)
