"""A contract: its payments, the factor that scales them, and the technical basis behind both."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, lazy
from scaledflow.estimators.contracts.payments import Payment
from scaledflow.estimators.contracts.schedule import Schedule
from scaledflow.estimators.contracts.single_life import SingleLife, StateValues
from scaledflow.estimators.contracts.technical import TechnicalBasis, TechnicalReserve, UnitReserves
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.model import Model
from scaledflow.estimators.samples.rows import Rows

Factor = float | Literal["technical", "recorded"]
NO_FACTOR_BELOW = 1e-11  # a balanced contract's factor starts at 0, not at -1e-16


class Contract:
    """Payments with every amount solved. `reserve` is V*, and `benefit_reserve` is V*+, of the benefits alone."""

    reserve: TechnicalReserve
    benefit_reserve: TechnicalReserve
    _schedule: Schedule | None = None

    def __init__(
        self, model: Model, payments: Sequence[Payment], factor: Factor = 1.0, basis: TechnicalBasis | None = None
    ) -> None:
        self.model, self.payments, self.factor, self.technical_basis = model, tuple(payments), factor, basis
        self.amounts = np.array([0.0 if isinstance(p.amount, str) else p.amount for p in payments], float)
        self.pays_reserve = np.array([p.amount == "technical_reserve" for p in payments], float)
        unknown = [i for i, payment in enumerate(payments) if payment.amount == "equivalence"]
        if len(unknown) > 1:
            names = " and ".join(f"'{payments[i].name}'" for i in unknown)
            raise InputError(f'Only one payment can be "equivalence", but {names} are. Give the others a number.')
        if basis is None:
            if unknown or self.pays_reserve.any() or factor == "technical":
                raise InputError(
                    '"technical", "technical_reserve" and "equivalence" need a [technical_basis]. Add one.'
                )
            return
        units = UnitReserves(basis, payments)
        for i in unknown:
            if units.before_issue[i] == 0:
                raise InputError(
                    f"The payment '{payments[i].name}' has no technical value, so no amount balances the contract. "
                    "It must be paid in the initial state, or on death from it, before end_age."
                )
            self.amounts[i] = -(units.before_issue @ self.amounts) / units.before_issue[i]
        self.reserve, self.benefit_reserve = units.of(self.amounts), units.of(np.maximum(self.amounts, 0))

    @lazy
    def term(self) -> float:
        """When the last payment can fall due. A technical reserve ends with the payments that it is for."""
        ends = [payment.last_time for payment in self.payments if payment.amount != "technical_reserve"] or [0.0]
        return min(
            max(ends),
            round(self.technical_basis.end_age - self.technical_basis.age, 12) if self.technical_basis else np.inf,
        )

    def paid_until(self, state: int) -> float:
        """When a policy that stays in a state is paid for the last time, in years since issue. 0 if it never is."""
        return self._last_paid.get(state, 0.0)

    @lazy
    def in_force_until(self) -> Floats:
        """A policy counts in each state before this time: in an absorbing one, while it is paid. Shape (states,)."""
        return np.where(self.model.transient, np.inf, [self.paid_until(j) for j in range(len(self.model.states))])

    @lazy
    def is_lump(self) -> Flags:
        return np.array([payment.kind == "lump" for payment in self.payments], bool)

    @lazy
    def _last_paid(self) -> dict[int, float]:
        ends = dict[int, float]()
        for payment, amount in zip(self.payments, self.amounts, strict=True):
            dated = payment.kind == "lump" and np.isfinite(payment.last_time)
            last = payment.dates(payment.last_time + 1).max(initial=0.0) if dated else payment.last_time
            ends |= {state: max(ends.get(state, 0.0), float(last)) for state in payment.states if amount}
        return ends

    def lump_dates(self, since: float, until: float) -> Floats:
        """The rising times on (since, until] at which some lump sum falls due."""
        dates = self.schedule(until).dates
        return dates[dates.searchsorted(since, "right") : dates.searchsorted(until, "right")]

    def schedule(self, until: float) -> Schedule:
        """The payments as arrays, up to that many years since issue or further."""
        known = self._schedule
        if known is None or known.until < until:
            known = self._schedule = Schedule.of(self.payments, self.amounts, len(self.model.states), np.ceil(until))
        return known

    def factor_at(self, times: Floats) -> Floats:
        """The factor of an exercise at each time, in years since issue. Both have shape (times,).

        The technical one is V* / V*+, and 1 where no benefit remains.
        """
        if self.factor != "technical":
            return np.full(len(times), float(self.factor))
        reserve, benefits = self.reserve.at_jump(times), self.benefit_reserve.at_jump(times)
        factor = np.divide(reserve, benefits, out=np.ones(len(times)), where=benefits > 0)
        return np.where(np.abs(factor) < NO_FACTOR_BELOW, 0.0, factor)

    def reserve_on_jumps(self, rows: Rows) -> Floats:
        """What "technical_reserve" pays per unit of H, shape (rows,): V*, or V*+ from a scaled state."""
        paid = np.zeros(len(rows))
        for reserve, jumps in self._payouts:
            reserve.fill(paid, rows, jumps)
        return paid

    @lazy
    def _payouts(self) -> list[tuple[TechnicalReserve, Flags]]:
        """Each reserve that is paid out, and the jumps (from, to) on which. States have a spare place for NONE."""
        jumps = np.zeros((2, len(self.model.states) + 1, len(self.model.states) + 1), bool)
        for j, k in (jump for p in self.payments if p.amount == "technical_reserve" for jump in p.jumps):
            jumps[int(self.model.scaled[j]), j, k] = True
        return list(zip((self.reserve, self.benefit_reserve), jumps, strict=True)) if jumps.any() else []

    def negative_payouts(self, rows: Rows) -> Iterator[tuple[str, float, float]]:
        """Each "technical_reserve" payment that is below 0 on some row: its name, and its lowest's time and value."""
        paid = self.reserve_on_jumps(rows)
        if not (paid < 0).any():
            return
        below = np.flatnonzero(paid < -1e-9 * np.abs(self.reserve.cubics[:, 0]).max())
        for payment in (payment for payment in self.payments if payment.amount == "technical_reserve"):
            made = np.any([(rows.origin[below] == j) & (rows.target[below] == k) for j, k in payment.jumps], axis=0)
            if len(chosen := below[made & (payment.runs(rows.time[below]) > 0)]):
                lowest = chosen[paid[chosen].argmin()]
                yield payment.name, float(rows.time[lowest]), float(paid[lowest])

    @lazy
    def single_life(self) -> SingleLife:
        """Each state's own payments on the technical basis, which the contract must have."""
        assert self.technical_basis
        paid_out = [self.benefit_reserve if scaled else self.reserve for scaled in self.model.scaled]
        return SingleLife(self.model, self.payments, self.amounts, self.technical_basis, paid_out)

    @lazy
    def tail_values(self) -> StateValues:
        return self.single_life.values if self.technical_basis else StateValues(np.empty(0), np.empty((0, 4, 0)))

    @lazy
    def left_out_of_tail(self) -> dict[tuple[int, int], float]:
        """The jumps that the single life lacks, each with the time until which it would change a value.

        One from j to k changes nothing where its sum at risk, b_jk + (H after / H before) V_k - V_j, is 0: a surrender
        at the technical reserve, or an exercise at the technical factor.
        """
        assert self.technical_basis
        model, knots, death = self.model, self.single_life.knots, self.technical_basis.death_state
        times = (knots[:-1] + knots[1:]) / 2
        values, found = np.array([reserve.after(times) for reserve in self.single_life.reserves]), {}
        for j, k in model.transitions:
            paid = np.zeros(len(times))
            for payment, amount in zip(self.payments, self.amounts, strict=True):
                if (j, k) in payment.jumps:
                    reserve = (self.benefit_reserve if model.scaled[j] else self.reserve).after(times)
                    paid += payment.runs(times) * (reserve if payment.amount == "technical_reserve" else amount)
            exits = [to for origin, to in model.transitions if origin == j and not model.transient[to]]
            if k == death or (death is None and exits == [k] and not (paid.any() or values[k].any())):
                continue
            matters = np.abs(paid + self._rescaling(j, k, times) * values[k] - values[j]) > 1e-7 * np.abs(values).max()
            if matters.any():
                found[j, k] = float(knots[1:][matters][-1])
        return found

    def _rescaling(self, j: int, k: int, times: Floats) -> Floats | float:
        """H after a jump over H before. Where each policy has its own, any number but 1 will do."""
        scaled = self.model.scaled
        if scaled[k] and not scaled[j]:
            return 0.5 if self.factor == "recorded" else self.factor_at(times)
        return 2.0 if scaled[j] and not scaled[k] and self.model.transient[k] else 1.0
