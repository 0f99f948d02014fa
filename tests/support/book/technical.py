"""A policy's own technical basis: V* and V*+ per unit of size, the equivalence amount, and the factor."""

import numpy as np

from support.book.formulas import evaluate, names_in
from support.book.policies import TIE, distinct, listed

STEP = 1 / 400


class Technical:
    def __init__(self, policy):
        self.policy, basis, initial = policy, policy.settings["technical_basis"], policy.model["initial"]
        self.payments = []
        for payment in policy.settings["payments"]:
            own = payment.get("rate", payment.get("amount")) if payment.get("scaled", True) else 0
            formula = payment.get("technical", own)
            on_death = initial in listed(payment.get("from", [])) and basis.get("death_state") in listed(payment["to"])
            in_state = initial in listed(payment.get("state", [])) and "technical_reserve" not in names_in(formula)
            if on_death or in_state:
                self.payments.append((payment, formula))

        age, law = policy.number(basis.get("age", "age")), basis["mortality"]
        end = min(policy.term, basis.get("end_age", np.inf) - age)
        breaks, stays = policy.breaks([law | {"age": age}, *(payment for payment, _ in self.payments)])
        self.times = distinct([*breaks, *stays, *np.arange(0, end, STEP)], 0, end)
        self.steps, self.middle = np.diff(self.times), (self.times[1:] + self.times[:-1]) / 2
        if "table" in law:
            self.dying = policy.table_force(law["table"], policy.names(self.middle, age=age))
        else:
            self.dying = law["a"] + law["b"] * law["c"] ** (age + self.middle)
        self.force = self.dying + np.log1p(policy.number(basis.get("interest", 0)))

        self.equivalence = self._balance() if any(formula == "equivalence" for _, formula in self.payments) else None
        self.solved = {plus: self._thiele(self.equivalence, plus) for plus in (False, True)}

    def reserve(self, time, plus, with_due=True):
        """V*, or with `plus` V*+. At a jump it includes what is due in advance then."""
        after, before, advance = self.solved[plus]
        n = np.clip(np.searchsorted(self.times, time + TIE) - 1, 0, len(self.steps) - 1)
        value = after[n] + (before[n + 1] - after[n]) * (time - self.times[n]) / self.steps[n]
        return (value + with_due * (abs(time - self.times[n]) < TIE) * advance[n]) * (time < self.times[-1] - TIE)

    def factor(self, time):
        benefits = self.reserve(time, True)
        return np.where(benefits > 0, np.maximum(self.reserve(time, False), 0) / np.maximum(benefits, 1e-300), 1)

    def _balance(self):
        """The secant method, since a death benefit may bend with the reserve."""
        tried = [(amount, self._thiele(amount, False)[1][0]) for amount in (0.0, -0.01)]
        while abs(tried[-1][0] - tried[-2][0]) > 1e-11 * abs(tried[-1][0]):
            (x0, y0), (x1, y1) = tried[-2:]
            amount = x1 - y1 * (x1 - x0) / (y1 - y0)
            tried.append((amount, self._thiele(amount, False)[1][0]))
        return tried[-1][0]

    def _thiele(self, equivalence, plus):
        """The reserve just after each time and just before it, and what is due in advance then."""
        policy, reserve = self.policy, np.zeros(len(self.steps))
        left = np.exp(-np.concatenate([[0], np.cumsum(self.force * self.steps)]))

        def amount(payment, formula, time):
            name = policy.names(time, time, technical_reserve=reserve * unit(payment), equivalence=equivalence)
            value = evaluate(formula, name) / unit(payment)
            return np.maximum(value, 0) if plus else value

        def unit(payment):
            return 1 if payment.get("scaled", True) else policy.size

        while True:  # a death benefit that holds the reserve takes it from the round before
            rate, due, advance = np.zeros(len(self.steps)), np.zeros(len(left)), np.zeros(len(left))
            for payment, formula in self.payments:
                if "to" in payment or "rate" in payment:
                    start, end = policy.window(payment)
                    paid = amount(payment, formula, self.middle) * (start < self.middle) * (self.middle < end)
                    rate += paid * (self.dying if "to" in payment else 1)
                else:
                    dates = np.array([time for time in policy.due_dates(payment) if time < self.times[-1] + TIE])
                    at, paid = np.searchsorted(self.times, dates - TIE), amount(payment, formula, dates)
                    due[at] += paid
                    advance[at] += paid * payment.get("in_advance", False)
            flows = due * left + np.append(rate * self.steps * np.sqrt(left[1:] * left[:-1]), 0)
            before = np.cumsum(flows[::-1])[::-1] / left
            last, reserve = reserve, ((before - due)[:-1] + before[1:]) / 2
            if np.abs(reserve - last).max() <= 1e-13 * np.abs(reserve).max():
                return before - due, before, advance
