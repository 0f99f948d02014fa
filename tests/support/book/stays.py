"""A policy's history as stays in states, each with its factor."""

from functools import cached_property
from typing import NamedTuple

from support.book.formulas import evaluate
from support.book.policies import TIE, listed
from support.book.technical import Technical


class Stay(NamedTuple):
    """Times are durations. A change of a recorded factor ends a stay, but `entered` goes on."""

    state: str
    entered: float
    start: float
    stop: float
    factor: float
    target: str | None = None
    factor_after: float | None = None


class History:
    """The stays up to as_of or the term. `present` is the last, if the policy is still in force."""

    def __init__(self, policy):
        self.policy, self.stays = policy, []
        self.is_recorded = policy.model.get("factor") == "recorded"
        (_, state, factor), *events = policy.events
        entered, start, factor, stop = 0.0, 0.0, factor or 1.0, min(policy.now, policy.term)
        for day, target, recorded in events:
            time = policy.duration(day)
            if time > policy.now or time > policy.term - TIE:
                break
            if target == "censored":
                stop = policy.term if policy.duration(day + day.resolution) > policy.term - TIE else time
                stop = min(stop, policy.now)
                break
            if self.is_recorded:
                after = recorded if recorded is not None else 1.0 if self.returns(state, target) else factor
            elif self.exercises(state, target):
                after = float(self.factor_at(time, time - entered))
            else:
                after = 1.0 if self.returns(state, target) else factor
            if (target, after) != (state, factor):
                self.stays.append(Stay(state, entered, start, time, factor, target, after))
                state, entered, start, factor = target, entered if target == state else time, time, after
        self.stays.append(Stay(state, entered, start, stop, factor))
        is_open = state in policy.model["transitions"] or self._is_owed(state)
        self.present = self.stays[-1] if is_open and stop == policy.now < policy.term - TIE else None

    @cached_property
    def technical(self):
        return Technical(self.policy) if "technical_basis" in self.policy.settings else None

    def exercises(self, state, target):
        return self.policy.is_scaled(target) and not self.policy.is_scaled(state)

    def returns(self, state, target):
        policy = self.policy
        return policy.is_scaled(state) and not policy.is_scaled(target) and target in policy.model["transitions"]

    def factor_at(self, time, in_state):
        formula = self.policy.model["factor"]
        if formula == "technical":
            return self.technical.factor(time)
        return evaluate(formula, self.policy.names(time, in_state))

    def _is_owed(self, state):
        policy = self.policy
        for payment in policy.settings["payments"]:
            if state in listed(payment.get("state", [])):
                last = policy.window(payment)[1] if "rate" in payment else max(policy.due_dates(payment), default=0)
                if last > policy.now + TIE:
                    return True
        return False
