"""Payments, the technical basis and discounting, from the keys of a valuation file."""

import csv
import json
from copy import copy
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from itertools import count, pairwise
from math import exp, floor, inf, log
from pathlib import Path

from numpy.polynomial.legendre import leggauss

NODES = [(float(node), float(weight)) for node, weight in zip(*leggauss(6), strict=True)]


def integral(function, start, stop):
    """Gauss-Legendre, good to 1e-10 for a smooth function over a year."""
    half = (stop - start) / 2
    return half * sum(weight * function(start + half * (1 + node)) for node, weight in NODES)


def listed(names):
    return [names] if isinstance(names, str) else list(names)


def _pairs(path):
    return [(float(key), float(rate)) for key, rate in list(csv.reader(Path(path).read_text().splitlines()))[1:]]


class Discount:
    """Log-linear in the discount factor from 1 at maturity 0, with the last forward rate continued."""

    def __init__(self, section, shift=0.0):
        spots = _pairs(section["curve"]) if "curve" in section else [(1, section.get("interest", 0.0))]
        self.knots = [(0, 0.0)] + [(maturity, -maturity * log(1 + rate + shift)) for maturity, rate in spots]

    def __call__(self, maturity):
        pieces = list(pairwise(self.knots))
        (left, low), (right, high) = next((piece for piece in pieces if maturity <= piece[1][0]), pieces[-1])
        return exp(low + (high - low) * (maturity - left) / (right - left))


@dataclass
class Payment:
    name: str
    value: object
    states: list
    targets: list
    continuous: bool
    start: float
    end: float
    dates: frozenset
    in_advance: bool

    @classmethod
    def parse(cls, keys, last):
        start, end, advance = keys.get("start", 0), keys.get("end", inf), keys.get("in_advance", False)
        dates = [keys["at"]] if "at" in keys else []
        for i in count() if (k := keys.get("per_year")) else ():
            if (day := (k * start + i) / k) > min(end, last):
                break
            if day < end if advance else i > 0:
                dates.append(day)
        states, targets = listed(keys.get("state") or keys["from"]), listed(keys.get("to", []))
        value = keys.get("rate", keys.get("amount"))
        return cls(keys["name"], value, states, targets, "rate" in keys, start, end, frozenset(dates), advance)

    def rate(self, state, time):
        return self.value if self.continuous and state in self.states and self.start <= time < self.end else 0

    def lump(self, state, time, in_advance):
        return self.value if in_advance == self.in_advance and state in self.states and time in self.dates else 0

    def on_jump(self, origin, target, time):
        pays = origin != target and origin in self.states and target in self.targets and self.start <= time < self.end
        return self.value if pays else 0


class Contract:
    @classmethod
    def of(cls, settings):
        """Solved once for each wording."""
        return _solved(json.dumps({key: settings.get(key, {}) for key in ("model", "payments", "technical_basis")}))

    def __init__(self, settings, last=130):
        model = settings["model"]
        self.initial, self.factor = model["initial"], model.get("factor", 1)
        self.transitions, self._tails = model["transitions"], {}
        self.scaled = set(model.get("scaled_states", []))
        self.transient = [state for state, targets in model["transitions"].items() if targets]
        self.states = list(
            dict.fromkeys([*model["transitions"], *(s for to in model["transitions"].values() for s in to)])
        )
        self.payments = [Payment.parse(keys, last) for keys in settings.get("payments", [])]
        self.breaks = {time for p in self.payments for time in (p.start, p.end, *p.dates) if time < inf}
        if basis := settings.get("technical_basis"):
            self.basis = basis
            self.qx = dict(_pairs(basis["mortality"]["table"])) if "table" in basis["mortality"] else None
            self.end = float(Fraction(str(basis["end_age"])) - Fraction(str(basis["age"])))
            birthdays = {float(age - Fraction(str(basis["age"]))) for age in range(130)}
            self.knots = sorted(time for time in {0, self.end, *birthdays, *self.breaks} if 0 <= time <= self.end)
            self._solve_equivalence()

    def _solve_equivalence(self):
        for payment in (payment for payment in self.payments if payment.value == "equivalence"):
            before_issue = []
            for payment.value in (0, 1):
                self._solve_thiele()
                before_issue.append(self.technical(0, False) + self._lumps(0, False, False))
            payment.value = before_issue[0] / (before_issue[0] - before_issue[1])
        self._solve_thiele()

    def _solve_thiele(self):
        self._after = cache(self._reserve_after)
        for knot in reversed(self.knots):
            self._after(knot, False), self._after(knot, True)

    def technical(self, time, benefits_only, with_due=True):
        """V*, or V*+. With `with_due` it includes what is due in advance at `time`."""
        if time > self.end:
            return 0
        return self._after(time, benefits_only) + (self._lumps(time, True, benefits_only) if with_due else 0)

    def tail(self, time, state):
        """The value of a state's own payments after a time, for a life that only dies, by nested quadrature."""
        if time >= self.end:
            return 0
        if (time, state) not in self._tails:
            self._tails[time, state] = self._tail(time, state)
        return self._tails[time, state]

    def _tail(self, time, state):
        stop, death = next(knot for knot in self.knots if knot > time), self.basis.get("death_state")
        middle, can_die = (time + stop) / 2, death in self.transitions.get(state, ())
        rate = sum(payment.rate(state, middle) for payment in self.payments)
        lumps = sum(payment.lump(state, stop, advance) for payment in self.payments for advance in (False, True))

        def on_death(s):
            sums = sum(self.jump_amount(payment, state, death, s, with_due=False) for payment in self.payments)
            return sums + self.tail(s, death) if can_die else 0

        if (law := self._law(time, middle, state in self.transient)) is None:
            return on_death(time)
        force, survival_discounted = law
        inside = integral(lambda s: survival_discounted(s) * (rate + force(s) * on_death(s)), time, stop)
        return inside + survival_discounted(stop) * (lumps + self.tail(stop, state))

    def _law(self, time, middle, mortal=True):
        """The force, and the discounted chance to live from `time`, within one year of age. None where qx is 1."""
        age = self.basis["age"]
        if not mortal:
            a, b, c = 0, 0, 2
        elif self.qx is None:
            a, b, c = (self.basis["mortality"][key] for key in "abc")
        elif (qx := self.qx[floor(age + middle)]) == 1:
            return None
        else:
            a, b, c = -log(1 - qx), 0, 2

        def survival_discounted(s):
            hazard = a * (s - time) + b * (c ** (age + s) - c ** (age + time)) / log(c)
            return exp(-hazard) * (1 + self.basis.get("interest", 0)) ** (time - s)

        return lambda s: a + b * c ** (age + s), survival_discounted

    def without_lumps(self, since, until):
        """The same contract, with the technical reserves that it has, but no lump sum on (since, until]."""
        if not any(since < day <= until for payment in self.payments for day in payment.dates):
            return self
        twin = copy(self)
        twin.payments = [replace(p, dates={day for day in p.dates if not since < day <= until}) for p in self.payments]
        twin.technical, twin._tails = self.technical, {}
        return twin

    def technical_factor(self, time):
        benefits = self.technical(time, True)
        factor = self.technical(time, False) / benefits if benefits else 1
        return 0 if abs(factor) < 1e-12 else factor

    def jump_amount(self, payment, origin, target, time, with_due=True):
        amount = payment.on_jump(origin, target, time)
        return self.technical(time, origin in self.scaled, with_due) if amount == "technical_reserve" else amount

    def _counted(self, benefits_only):
        return [p for p in self.payments if not isinstance(p.value, str) and (p.value > 0 or not benefits_only)]

    def _lumps(self, time, in_advance, benefits_only):
        return sum(payment.lump(self.initial, time, in_advance) for payment in self._counted(benefits_only))

    def _reserve_after(self, time, benefits_only):
        if time >= self.end:
            return 0
        stop = next(knot for knot in self.knots if knot > time)
        middle, payments = (time + stop) / 2, self._counted(benefits_only)
        rate = sum(payment.rate(self.initial, middle) for payment in payments)
        on_death = sum(payment.on_jump(self.initial, self.basis.get("death_state"), middle) for payment in payments)
        if (law := self._law(time, middle)) is None:
            return on_death
        force, survival_discounted = law
        inside = integral(lambda s: survival_discounted(s) * (rate + force(s) * on_death), time, stop)
        at_stop = self._lumps(stop, False, benefits_only) + self._lumps(stop, True, benefits_only)
        return inside + survival_discounted(stop) * (at_stop + self._after(stop, benefits_only))


@cache
def _solved(wording):
    return Contract(json.loads(wording))
