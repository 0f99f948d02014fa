"""From an estimate and a contract to cash flows and a reserve. Every integral is in closed form."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints, compiled, compiled_bare, lazy
from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.contracts.payment_grid import PaymentGrid
from scaledflow.estimators.contracts.single_life import StateValues, value_after
from scaledflow.estimators.methods.estimate import Estimate, less, start_mass
from scaledflow.estimators.model import Model

UNDISCOUNTED = Curve.flat(0.0)


@dataclass(frozen=True)
class CashFlows:
    """An estimate's figures on a grid that ends at its horizon, valued at its start on each of some curves."""

    grid: Floats
    occupation: Floats  # (grid, states)
    accumulated: Floats  # (grid, curves, payments), without what is due at the start
    due: float
    tail: Floats  # (curves,); NaN without a technical basis

    @property
    def horizon(self) -> float:
        """Where the figures end, in years since issue."""
        return float(self.grid[-1])

    @lazy
    def reserve(self) -> Floats:
        """The value of all payments after the start, up to the horizon, per unit of H. Shape (curves,)."""
        return np.asarray(self.accumulated[-1].sum(axis=1))


class Jumps(NamedTuple):
    """One layer's moves. Shapes are (rows,)."""

    time: Floats
    origin: Ints
    target: Ints
    left: Floats
    arrived: Floats
    reserve: Floats  # what "technical_reserve" pays


def horizon_of(estimate: Estimate, model: Model, configured: float | None) -> float:
    """The configured horizon or the last observed time, whichever is first; the former if no mass is left."""
    if configured is None:
        return estimate.last_observed
    if configured <= estimate.last_observed:
        return max(configured, estimate.start)
    return estimate.last_observed if is_left(estimate.final_mass(len(model.states)), model.transient) else configured


@compiled_bare
def is_left(mass: Floats, transient: Flags) -> bool:
    """Whether any mass, beyond rounding, could still move."""
    found = False
    for j in range(len(transient)):
        found |= transient[j] and abs(mass[j]) > 1e-12
    return found


def expected_flows(estimate: Estimate, contract: Contract, curves: Sequence[Curve], grid: Floats) -> CashFlows:
    """A(t) = sum over j of the integral of p_j(s-) B_j(ds), plus the mass of each jump times its amount.

    It is per unit of H at the estimate's start, and discounted to it. `grid` holds rising years since issue. The tail
    is the sum over j of p_j V_j at the last of them, discounted likewise, with V_j of `Contract.single_life`.
    """
    payment_grid = PaymentGrid.of(contract, curves, estimate.start, grid)
    knots, states = payment_grid.knots, len(contract.model.states)
    occupation, flows = np.zeros((len(knots), states)), np.zeros((len(knots), len(curves), len(contract.payments)))
    for moves in estimate.layers:
        rows = moves.rows[: moves.rows.time.searchsorted(knots[-1], "right")]
        jumps = Jumps(rows.time, rows.origin, rows.target, moves.left, moves.arrived, contract.reserve_on_jumps(rows))
        mass = start_mass(states, estimate.state, moves.initial)
        held = add_values(jumps, mass, payment_grid.faded(moves.force), flows)
        occupation += _faded(held, moves.force, knots, estimate.start)
    return CashFlows(grid, *summed(payment_grid, occupation, flows, estimate.state, contract.tail_values))


def occupation_of(estimate: Estimate, states: int, grid: Floats) -> Floats:
    """The occupation of `expected_flows` alone, shape (grid, states)."""
    occupation = np.zeros((len(grid), states))
    for moves in estimate.layers:
        rows, mass, held = moves.rows, start_mass(states, estimate.state, moves.initial), np.empty_like(occupation)
        follow(rows.time, rows.origin, rows.target, moves.left, moves.arrived, mass, grid, held)
        occupation += _faded(held, moves.force, grid, estimate.start)
    return occupation


def _faded(held: Floats, force: float, times: Floats, start: float) -> Floats:
    return held * np.exp(-force * (times - start))[:, None] if force else held


@compiled_bare
def follow(
    time: Floats, origin: Ints, target: Ints, left: Floats, arrived: Floats, mass: Floats, grid: Floats, held: Floats
) -> None:
    """Fill `held` with the mass just after each time of the grid."""
    r = 0
    for g in range(len(grid)):
        while r < len(time) and time[r] <= grid[g]:
            mass[origin[r]] = less(mass[origin[r]], left[r])
            mass[target[r]] += arrived[r]
            r += 1
        for j in range(held.shape[1]):
            held[g, j] = mass[j]


@compiled
def annuity(force: float, years: float) -> tuple[float, float]:
    """At a constant force: the value of 1 a year for some years, and of 1 at their end."""
    if force == 0:
        return years, 1.0
    change = math.expm1(-force * years)
    return -change / force, 1 + change


@compiled
def add_values(jumps: Jumps, mass: Floats, payment_grid: PaymentGrid, flows: Floats) -> Floats:
    """Add each stretch's discounted payments to `flows`, and return the mass just after each knot."""
    time, origin, target, left, arrived, reserve = jumps
    knots, _, discount, force, rate, arrears, advance, paid_in, paid_on, window, fixed, pays_reserve = payment_grid
    (payments, states), curves = paid_in.shape, discount.shape[1]
    held, before = np.empty((len(knots), states)), np.empty(states + 1)
    years = np.empty((states + 1, curves))  # discounted years spent in each state
    whole, rest, value = np.empty(curves), np.empty(curves), np.empty(curves)
    r = 0
    for k in range(len(knots)):
        last = max(k - 1, 0)
        for c in range(curves):
            whole[c] = discount[last, c] * annuity(force[k, c], knots[k] - knots[last])[0]
            for j in range(states):
                years[j, c] = mass[j] * whole[c]
        now = -1.0
        while r < len(time) and time[r] <= knots[k]:
            if time[r] != now:
                now = time[r]
                if now == knots[k]:
                    for j in range(states):
                        before[j] = mass[j]
                for c in range(curves):
                    so_far, fading = annuity(force[k, c], now - knots[last])
                    rest[c], value[c] = whole[c] - discount[last, c] * so_far, discount[last, c] * fading
            j, to = origin[r], target[r]
            mass[j] = less(mass[j], left[r])
            mass[to] += arrived[r]
            for c in range(curves):
                years[j, c] -= left[r] * rest[c]
                years[to, c] += arrived[r] * rest[c]
            for i in range(payments):
                if paid_on[i, j, to] and window[i, 0] <= now < window[i, 1]:
                    paid = arrived[r] * (fixed[i] + pays_reserve[i] * reserve[r])
                    for c in range(curves):
                        flows[k, c, i] += paid * value[c]
            r += 1
        for j in range(states):
            held[k, j] = mass[j]
            waiting = before[j] if now == knots[k] else mass[j]
            for i in range(payments):
                if k > 0 and paid_in[i, j]:
                    lumps = arrears[k, i] * waiting + advance[k, i] * mass[j]
                    for c in range(curves):
                        flows[k, c, i] += rate[k, i] * years[j, c] + lumps * discount[k, c]
    return held


@compiled
def summed(
    payment_grid: PaymentGrid, held: Floats, flows: Floats, state: int, tail_values: StateValues
) -> tuple[Floats, Floats, float, Floats]:
    """The fields of `CashFlows` after its grid, from the mass and the payments at each knot, which it accumulates."""
    knots, reported, paid_in = payment_grid.knots, payment_grid.reported, payment_grid.paid_in
    (payments, states), curves, times = paid_in.shape, flows.shape[1], 0
    for k in range(len(knots)):
        times += reported[k]
    occupation, accumulated, g = np.empty((times, states)), np.empty((times, curves, payments)), 0
    for k in range(len(knots)):
        for c in range(curves):
            for i in range(payments):
                flows[k, c, i] += flows[k - 1, c, i] if k else 0.0
                if reported[k]:
                    accumulated[g, c, i] = flows[k, c, i]
        for j in range(states if reported[k] else 0):
            occupation[g, j] = held[k, j]
        g += reported[k]
    due = 0.0
    for i in range(payments):
        for j in range(states):
            due += payment_grid.advance[0, i] * paid_in[i, j] * held[0, j]
        if knots[0] == 0:  # nobody is there just before issue, so arrears at 0 go to the state at issue
            due += payment_grid.arrears[0, i] * paid_in[i, state]
    closing, tail = value_after(tail_values, held[-1], knots[-1]), np.empty(curves)
    for c in range(curves):
        tail[c] = closing * payment_grid.discount[-1, c]
    return occupation, accumulated, due, tail
