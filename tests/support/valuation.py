"""Cash flows, reserves and their standard errors, by walking an estimator through time."""

from collections import defaultdict
from copy import copy
from dataclasses import dataclass, field
from itertools import pairwise
from math import inf

import numpy as np

from support.contracts import NODES, Contract, Discount, integral
from support.estimators import Classic, PlainAverage, Saj, Separable
from support.paths import Path

ESTIMATORS = {"saj": Saj, "forward": Saj, "separable": Separable, "classic": Classic, "average": PlainAverage}
IMAGINARY_STEP = 1e-30


@dataclass
class Snapshot:
    """All that has happened up to and including one time."""

    p: dict
    hazards: dict
    interest: dict
    accumulated: dict
    present_value: dict


@dataclass
class Valued:
    policies: int
    horizon: float
    reserve: object = 0.0
    due: object = 0.0
    tail: object = 0.0
    at: dict = field(default_factory=dict)
    defined: bool = True  # not where mass sits unobserved in a state whose force depends on the time in it


def standard_error(figure):
    """Of a figure valued with `derivatives`: each entry holds the complex-step derivative in one policy's weight."""
    return float(np.sqrt(np.sum((np.imag(figure) / IMAGINARY_STEP) ** 2)))


def point(figure):
    return float(np.real(np.ravel(figure)[0]))


class Reference:
    """One estimator on one segment's policies."""

    def __init__(self, policies, settings, estimator="saj", *, derivatives=False, own_discount=None, shift=0.0):
        self.options, self.contract = settings.get("valuation", {}), Contract.of(settings)
        self.estimator = ESTIMATORS[estimator]
        own_discount = estimator == "forward" if own_discount is None else own_discount
        self.forces = forces = {
            state: [(piece["after"], piece["force"]) for piece in force] if isinstance(force, list) else [(0, force)]
            for state, force in (settings["forward"]["force"] if own_discount else {}).items()
        }
        self.discount = Discount({} if own_discount else self.options, shift)
        self.paths = [Path(policy, self.contract, forces) for policy in policies]
        n = len(policies)
        self.weights = list(1 + 1j * IMAGINARY_STEP * np.eye(n)) if derivatives else [1] * n

    def value(self, start=0, state=None, grid=(), horizon=None):
        """The reserve at a landmark, with a snapshot at each time of `grid` up to its horizon."""
        contract, state = self.contract, state or self.contract.initial
        everybody = start == 0 and state == contract.initial
        chosen = [
            i for i, path in enumerate(self.paths) if everybody or getattr(path.after(start), "state", 0) == state
        ]
        chosen = [i for i in chosen if self.paths[i].stretches]
        paths, weights = [self.paths[i] for i in chosen], [self.weights[i] for i in chosen]
        floor = self.options.get("epsilon", 0) * sum(path.policy.size for path in paths)
        estimator = self.estimator(paths, contract.states, state, start, weights, floor)
        horizon = horizon or self._horizon(paths, state, start, everybody)
        valued = Valued(len(paths), horizon)

        times = {start, horizon, *grid, *contract.breaks, *range(int(horizon) + 1)}
        times |= {start + maturity for maturity, _ in self.discount.knots}
        for path in paths:
            times |= {path.last, *(step.time for step in path.steps), *(s.stop for s in path.stretches)}
            times |= path.changes_of_force()
        accumulated, present, interest = defaultdict(float), defaultdict(float), defaultdict(float)

        def pay(payment, amount, time):
            accumulated[payment.name] = accumulated[payment.name] + amount
            present[payment.name] = present[payment.name] + amount * self.discount(time - start)

        previous = start
        for time in sorted(time for time in times if start <= time <= horizon):
            if time > start:
                self._pay_rates(estimator, previous, time, pay)
                for name, ratio in estimator.growth(previous, time).items():
                    if abs(point(estimator.p[name])) > 1e-13:
                        interest[name] = interest[name] - np.log(ratio)
                valued.defined &= not estimator.is_blind(previous)
                estimator.p = estimator.drifted(previous, time)
            lumps = [(payment, self._lump(payment, estimator.p, time, False)) for payment in contract.payments]
            for origin, target, mass in estimator.jump(time) if time > start or everybody else ():
                for payment in contract.payments:
                    if amount := contract.jump_amount(payment, origin, target, time):
                        pay(payment, mass * amount, time)
            advances = [(payment, self._lump(payment, estimator.p, time, True)) for payment in contract.payments]
            if time > start:
                for payment, amount in lumps + advances:
                    pay(payment, amount, time)
            else:
                valued.due = sum(amount for _, amount in advances + (lumps if everybody else []))
            if time in grid or time == horizon:
                valued.at[time] = Snapshot(*map(dict, (estimator.p, estimator.hazards, interest, accumulated, present)))
            previous = time

        valued.reserve = sum(present.values())
        if self.options.get("tail") == "technical":
            closing = {j: contract.tail(horizon, j) for j in contract.states}
            valued.tail = self.discount(horizon - start) * sum(estimator.p[j] * closing[j] for j in closing)
        return valued

    def _pay_rates(self, estimator, start, stop, pay):
        rates = [(p, j, rate) for p in self.contract.payments for j in p.states if (rate := p.rate(j, start))]
        half = (stop - start) / 2
        for node, weight in NODES if rates else ():
            time = start + half * (1 + node)
            p = estimator.drifted(start, time)
            for payment, state, rate in rates:
                pay(payment, half * weight * rate * p[state], time)

    @staticmethod
    def _lump(payment, p, time, in_advance):
        return sum(p[state] * amount for state in payment.states if (amount := payment.lump(state, time, in_advance)))

    def _horizon(self, paths, state, start, everybody):
        configured = self.options.get("horizon", inf)
        if not paths or configured <= start:
            return start
        last = max(path.last for path in paths)
        if last < configured < inf:
            estimator = self.estimator(paths, self.contract.states, state, start)
            for time in sorted({step.time for path in paths for step in path.steps}):
                if time > start or everybody:
                    estimator.jump(time)
            if all(abs(estimator.p[j]) < 1e-13 for j in self.contract.transient):
                return configured
        return min(last, configured)

    def in_force(self):
        """For each policy in force: itself, its last step, and its reserve without the lump sums that it has had."""
        reserves = {}
        for path in self.paths:
            if (months := path.policy.months_in_force) is None:
                continue
            step, years, own = path.steps[-1], path.policy.years_in_force, copy(self)
            own.contract = self.contract.without_lumps(months / 12, years + 1e-9)
            if step.state not in self.contract.transient:
                if path.stretches and any(
                    _still_pays(payment, step.state, years) for payment in self.contract.payments
                ):
                    yield path.policy, step, own._absorbed(months / 12, step.state)
                continue
            key = months, step.state, own.contract is self.contract or years
            if key not in reserves:
                reserves[key] = own.value(months / 12, step.state)
            yield path.policy, step, reserves[key]

    def _absorbed(self, start, state):
        """Payments that are sure, up to the configured horizon."""
        contract, valued = self.contract, Valued(0, max(start, self.options["horizon"]))
        force = self.forces.get(state, [(0, 0)])[-1][1]

        def discount(time):
            return self.discount(time - start) * np.exp(-force * (time - start))

        times = sorted({start, valued.horizon, *contract.breaks, *range(130)})
        for since, until in pairwise(time for time in times if start <= time <= valued.horizon):
            for payment in contract.payments:
                valued.reserve += payment.rate(state, since) * integral(discount, since, until)
                valued.reserve += sum(payment.lump(state, until, advance) for advance in (False, True)) * discount(
                    until
                )
        if self.options.get("tail") == "technical":
            valued.tail = discount(valued.horizon) * contract.tail(valued.horizon, state)
        return valued


def _still_pays(payment, state, years):
    last = payment.end if payment.continuous else max(payment.dates, default=0)
    return state in payment.states and not payment.targets and last > years + 1e-9
