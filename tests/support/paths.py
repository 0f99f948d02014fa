"""Where a policy is observed at each instant, and with what weight."""

from dataclasses import dataclass
from functools import cached_property
from math import exp, inf
from typing import NamedTuple

from support.layouts import CENSORED


class Step(NamedTuple):
    time: object
    state: str
    factor: object


@dataclass
class Stretch:
    """Unbroken observation: the state at entry, then each jump. Once absorbed, a policy is known for ever."""

    steps: list
    stop: object = inf

    @property
    def start(self):
        return self.steps[0].time

    @property
    def last(self):
        return self.stop if self.stop < inf else self.steps[-1].time


class Path:
    def __init__(self, policy, contract, forces=None):
        self.policy, self.forces, self.stretches = policy, forces or {}, []
        state, factor, observed = contract.initial, 1, False
        for event in policy.events:
            if event.state == CENSORED:
                self.stretches[-1].stop, observed = event.time, False
                continue
            step = Step(event.time, event.state, _factor_after(contract, state, factor, event))
            if not observed:
                self.stretches.append(Stretch([step]))
            elif 0 < event.time == self.stretches[-1].start:
                self.stretches[-1].steps[0] = step  # a jump at a late entry only sets the first state
            elif (step.state, step.factor) != (state, factor):
                self.stretches[-1].steps.append(step)
            state, factor, observed = step.state, step.factor, True
        self.steps = [step for stretch in self.stretches for step in stretch.steps]
        self.stretches = [stretch for stretch in self.stretches if stretch.last > stretch.start or stretch.start == 0]
        self.last = self.stretches[-1].last if self.stretches else None  # None: it is never at risk

    def at(self, time):
        """The step it is on just before `time`, then its jumps at `time`. Empty if it is not at risk then."""
        for stretch in self.stretches:
            if stretch.start < time <= stretch.stop or stretch.start == time == 0:
                entry, *jumps = stretch.steps
                before = [entry, *(step for step in jumps if step.time < time)][-1]
                return [before, *(step for step in jumps if step.time == time)]
        return []

    def after(self, time):
        """The step it is on just after `time`, or None."""
        for stretch in self.stretches:
            if stretch.start <= time < stretch.stop:
                return [step for step in stretch.steps if step.time <= time][-1]
        return None

    def h(self, step, time):
        return self.policy.size * step.factor * self.own_discount(time)

    @cached_property
    def _stays(self):
        stays = []
        for step in self.steps:
            if not stays or stays[-1][1] != step.state:
                stays.append((step.time if stays else 0, step.state))
        return stays

    def own_discount(self, time):
        if not self.forces:
            return 1
        stays, total = self._stays, 0
        for (entered, state), (left, _) in zip(stays, [*stays[1:], (inf, None)], strict=True):
            pieces = self.forces.get(state, [(0, 0)])
            for (after, force), (until, _) in zip(pieces, [*pieces[1:], (inf, None)], strict=True):
                total += force * max(0, min(time, left, entered + until) - entered - after)
        return exp(-total)

    def changes_of_force(self):
        return {entered + after for entered, state in self._stays for after, _ in self.forces.get(state, [])}


def _factor_after(contract, state, factor, event):
    exercise = event.state in contract.scaled and state not in contract.scaled
    if event.state not in contract.transient and not exercise:
        return factor
    if contract.factor == "recorded" and event.factor is not None:
        return event.factor
    if exercise:
        return contract.technical_factor(event.time) if contract.factor == "technical" else contract.factor
    return 1 if state in contract.scaled and event.state not in contract.scaled else factor
