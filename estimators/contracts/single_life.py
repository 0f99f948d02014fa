"""What values the tail: each state's own payments on the technical basis, where death is the only jump."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, compiled_bare
from scaledflow.estimators.contracts.payments import Payment
from scaledflow.estimators.contracts.technical import (
    NODES,
    WEIGHTS,
    Benefits,
    TechnicalBasis,
    TechnicalReserve,
    solve_thiele,
)
from scaledflow.estimators.model import Model


class StateValues(NamedTuple):
    """V_j as a cubic in the years since the last knot. A contract with no technical basis has no knots."""

    knots: Floats
    cubics: Floats  # (knots, 4, states)


@compiled_bare
def value_after(values: StateValues, mass: Floats, time: float) -> float:
    """The sum over j of mass[j] V_j(time), for all that falls due after the time. NaN without knots."""
    knots, cubics = values
    if not len(knots):
        return np.nan
    k, end, total = 0, len(knots), 0.0
    while end - k > 1:
        middle = (k + end) // 2
        k, end = (middle, end) if knots[middle] <= time else (k, middle)
    x = time - knots[k]
    for j in range(cubics.shape[2]):
        total += mass[j] * (cubics[k, 0, j] + x * (cubics[k, 1, j] + x * (cubics[k, 2, j] + x * cubics[k, 3, j])))
    return total


class SingleLife:
    """A policy stays in its transient state until it dies. Nobody leaves an absorbing state, so its payments are sure.

    V_j' = (delta + mu) V_j - b_j - mu (b_j,death + V_death), with mu = 0 in an absorbing state. Times are years since
    issue, and values are per unit of H.
    """

    def __init__(
        self,
        model: Model,
        payments: Sequence[Payment],
        amounts: Floats,
        basis: TechnicalBasis,
        paid_out: Sequence[TechnicalReserve],
    ) -> None:
        """`amounts` (payments,) are the solved ones. `paid_out` is what "technical_reserve" pays from each state."""
        self._model, self._payments, self._amounts, self._basis = model, payments, amounts, basis
        self._paid_out, self.knots = paid_out, paid_out[0].knots
        self._death = basis.death_state
        self._can_die = np.array([(j, self._death) in model.transitions for j in range(len(model.states))])
        self._paid_in = np.array([[j in p.states for p in payments] for j in range(len(model.states))], float)
        hazards = basis.mortality.hazard(basis.age + self.knots[:-1], np.diff(self.knots))
        self._hazard = np.append(0.0, np.cumsum(np.minimum(hazards, 100.0)))  # qx = 1 must leave differences finite
        cubics = np.ascontiguousarray(self._solve())
        self.values = StateValues(self.knots, cubics)
        no_lumps = np.zeros(len(self.knots))
        self.reserves = [TechnicalReserve(self.knots, own.copy(), no_lumps) for own in cubics.transpose(2, 0, 1)]

    def flows(self, mass: Floats, start: float, ends: Floats) -> Floats:
        """Each payment's expected, undiscounted sum on (start, end], of `mass` (states,) at `start`.

        Shape (ends, payments). An end before `start` has none.
        """
        ends = np.clip(ends, start, max(start, self.knots[-1]))
        edges = np.unique(np.concatenate([[start], ends, self.knots[(start < self.knots) & (self.knots < ends.max())]]))
        first, length = edges[:-1], np.diff(edges)
        inside = first[:, None] + length[:, None] * (1 + NODES) / 2
        held = self._occupation(mass, start, inside.ravel()).reshape(*inside.shape, len(mass))
        years = length[:, None] * (WEIGHTS / 2 @ held) @ self._paid_in
        dying = -np.diff(self._alive(start, edges))
        paid = np.zeros((len(edges), len(self._payments)))
        paid[1:] = self._lumps(mass, start, edges[1:])
        for i, (payment, amount) in enumerate(zip(self._payments, self._amounts, strict=True)):
            if payment.kind == "rate":
                paid[1:, i] = amount * payment.runs(first) * years[:, i]
            for j in (j for j, k in payment.jumps if k == self._death):
                if payment.amount == "technical_reserve":
                    amount = self._paid_out[j].after(inside.ravel()).reshape(inside.shape) @ WEIGHTS / 2
                paid[1:, i] += amount * payment.runs(first) * mass[j] * dying
        return np.cumsum(paid, axis=0)[np.searchsorted(edges, ends)]

    def value_of_lumps(self, mass: Floats, start: float, dates: Floats) -> Floats:
        """The part of `value_after` at `start` that is the lump sums of each date, shape (dates,)."""
        counted = (start < dates) & (dates <= self.knots[-1])
        sums = self._lumps(mass, start, np.maximum(dates, start)).sum(axis=1)
        return np.asarray(counted * sums * (1 + self._basis.interest) ** (start - dates))

    def _solve(self) -> Floats:
        knots, states = self.knots, len(self._model.states)
        rate, lumps = np.zeros((2, len(knots), states))
        on_death = np.zeros((len(knots), 4, states))
        for i, (payment, amount) in enumerate(zip(self._payments, self._amounts, strict=True)):
            if payment.kind == "rate":
                rate += np.outer(amount * payment.runs(knots), self._paid_in[:, i])
            elif payment.kind == "lump":
                lumps += np.outer(amount * payment.falls_due(knots), self._paid_in[:, i])
            for j in (j for j, k in payment.jumps if k == self._death):
                paid = self._paid_out[j].cubics if payment.amount == "technical_reserve" else [amount, 0, 0, 0]
                on_death[:, :, j] += payment.runs(knots)[:, None] * paid
        mortal = np.ones((len(knots) - 1, 1))
        cubics = solve_thiele(self._basis, knots, Benefits(rate, 0 * on_death, lumps), 0 * mortal)
        if self._death is not None:
            on_death += cubics[:, :, [self._death]] * self._can_die
        alive = solve_thiele(self._basis, knots, Benefits(rate, on_death, lumps), mortal)
        return np.where(self._model.transient, alive, cubics)

    def _lumps(self, mass: Floats, start: float, times: Floats) -> Floats:
        """Shape (times, payments)."""
        due = np.array([np.isin(times, p.dates(times.max(initial=0.0))) for p in self._payments]).T
        held = self._occupation(mass, start, times) @ self._paid_in
        return np.asarray(due.reshape(held.shape) * self._amounts * held)

    def _occupation(self, mass: Floats, start: float, times: Floats) -> Floats:
        """Shape (times, states)."""
        died = np.outer(1 - self._alive(start, times), mass * self._model.transient)
        held = mass - died
        if self._death is not None:
            held[:, self._death] += died @ self._can_die
        return np.asarray(held)

    def _alive(self, start: float, times: Floats) -> Floats:
        every = np.append(start, times)
        k = np.minimum(np.searchsorted(self.knots, every, side="right") - 1, len(self.knots) - 1)
        years, hazard = every - self.knots[k], self._hazard[k]
        on = (years > 0) & (k < len(self.knots) - 1)
        hazard[on] += np.minimum(self._basis.mortality.hazard(self._basis.age + self.knots[k[on]], years[on]), 100.0)
        return np.asarray(np.exp(hazard[0] - hazard[1:]))
