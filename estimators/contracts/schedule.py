"""A contract's payments as arrays. They are laid out once, and serve every landmark and segment."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats
from scaledflow.estimators.contracts.payments import Payment


class Schedule(NamedTuple):
    """Amounts are money for each unit of H, and times are years since issue. It is complete up to `until`."""

    until: float
    dates: Floats  # (dates,): those on which some lump sum falls due, rising
    knots: Floats  # (knots,): the dates, and each time at which a payment starts or stops, rising
    arrears: Floats  # (knots, payments): a lump sum to those in a state just before the knot
    advance: Floats  # (knots, payments): one to those in it just after
    rate: Floats  # (payments,): paid continuously, a year, within the payment's window
    paid_in: Floats  # these five are as in `PaymentGrid`
    paid_on: Flags
    window: Floats
    fixed: Floats
    pays_reserve: Floats

    @classmethod
    def of(cls, payments: Sequence[Payment], amounts: Floats, states: int, until: float) -> "Schedule":
        """`amounts` (payments,) are the solved ones."""
        dates = np.unique(np.concatenate([np.empty(0), *(payment.dates(until) for payment in payments)]))
        knots = np.unique(np.concatenate([np.empty(0), *(payment.knots(until) for payment in payments)]))
        arrears, advance = np.zeros((2, len(knots), len(payments)))
        paid_in, paid_on = np.zeros((len(payments), states)), np.zeros((len(payments), states + 1, states + 1), bool)
        for i, (payment, amount) in enumerate(zip(payments, amounts, strict=True)):
            paid_in[i, list(payment.states)] = 1.0
            for j, k in payment.jumps:
                paid_on[i, j, k] = True
            (advance if payment.in_advance else arrears)[np.searchsorted(knots, payment.dates(until)), i] = amount
        rate = np.where([payment.kind == "rate" for payment in payments], amounts, 0.0)
        window = np.array([(payment.start, payment.end) for payment in payments], float).reshape(-1, 2)
        pays_reserve = np.array([payment.amount == "technical_reserve" for payment in payments], float)
        return cls(float(until), dates, knots, arrears, advance, rate, paid_in, paid_on, window, amounts, pays_reserve)
