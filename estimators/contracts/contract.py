"""A contract: its payments, the factor that scales them, and the technical basis behind both."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.contracts.payments import Payment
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

    @property
    def term(self) -> float:
        """When the last payment can fall due. A technical reserve ends with the payments that it is for."""
        ends = [payment.last_time for payment in self.payments if payment.amount != "technical_reserve"] or [0.0]
        return min(
            max(ends),
            round(self.technical_basis.end_age - self.technical_basis.age, 12) if self.technical_basis else np.inf,
        )

    def factor_at(self, times: Floats) -> Floats:
        """The factor of an exercise at each time. The technical one is V* / V*+, and 1 where no benefit remains."""
        if self.factor != "technical":
            return np.full(len(times), float(self.factor))
        reserve, benefits = self.reserve.at_jump(times), self.benefit_reserve.at_jump(times)
        factor = np.divide(reserve, benefits, out=np.ones(len(times)), where=benefits > 0)
        return np.where(np.abs(factor) < NO_FACTOR_BELOW, 0.0, factor)

    def reserve_on_jumps(self, rows: Rows) -> Floats:
        """What "technical_reserve" pays on each row: V* from an unscaled state, V*+ from a scaled one."""
        paid = np.zeros(len(rows))
        if self.pays_reserve.any():
            pairs = np.zeros((len(self.model.states) + 1,) * 2, np.int8)
            for j, k in (jump for p in self.payments if p.amount == "technical_reserve" for jump in p.jumps):
                pairs[j, k] = 1 + self.model.scaled[j]
            kind = pairs[rows.origin, rows.target]
            for code, reserve in enumerate((self.reserve, self.benefit_reserve), start=1):
                chosen = np.flatnonzero(kind == code)
                paid[chosen] = reserve.at_jump(rows.time[chosen])
        return paid

    def closing_values(self, time: float) -> Floats:
        """The technical value in each state of all that falls due after a time, shape (states,)."""
        at = np.array([time])
        values = np.where(self.model.scaled, self.benefit_reserve.after(at), self.reserve.after(at))
        return np.where(self.model.transient, values, 0.0)
