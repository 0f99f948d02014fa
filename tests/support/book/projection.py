"""The projection of one policy in force.

Whoever enters a state within a step is a cohort, and the policy's present stay is one more. Arrays are by cohort and
step. The grid holds every time at which anything jumps, and repeats so that a cohort meets each edge of `in_state`
in the middle of one step: there both sides are averaged. The error is then of second order, and two grids remove it.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from support.book.formulas import evaluate, names_in
from support.book.policies import TIE, distinct, listed, read_table

SIDES = np.array([-1e-7, 1e-7])[:, None, None]


@dataclass
class Projection:
    """By payment or by state, an array over the periods. The masses are those just after a period's end."""

    amount: dict
    present_value: dict
    policies: dict
    scaled: dict

    @property
    def reserve(self):
        return sum(values.sum() for values in self.present_value.values())

    @property
    def turnover(self):
        """The sum of the payments' absolute present values."""
        return sum(abs(values.sum()) for values in self.present_value.values())


def project(history, basis, splits=1):
    marks = _marks(history)
    grids = (np.interp(np.arange((len(marks) - 1) * k + 1) / k, range(len(marks)), marks) for k in (splits, 2 * splits))
    coarse, fine = (_project(history, basis, times) for times in grids)
    return Projection(*({key: (4 * b[key] - a[key]) / 3 for key in a} for a, b in zip(coarse, fine, strict=True)))


def discount(valuation, years):
    if "curve" not in valuation:
        return (1 + valuation.get("interest", 0)) ** -years
    rows = read_table(valuation["curve"])
    at, logs = (
        [0, *(row["maturity"] for row in rows)],
        [0, *(row["maturity"] * math.log1p(row["rate"]) for row in rows)],
    )
    beyond = (logs[-1] - logs[-2]) / (at[-1] - at[-2]) * np.maximum(years - at[-1], 0)
    return np.exp(-np.interp(years, at, logs) - beyond)


def _marks(history):
    policy, settings = history.policy, history.policy.settings
    entries = [*settings["payments"], *settings["basis"], policy.model]
    if technical := settings.get("technical_basis"):
        entries.append(technical["mortality"] | {"age": technical.get("age")})
    breaks, edges = policy.breaks(entries)
    breaks += [*np.arange(policy.now, policy.term, settings["valuation"].get("step", 1))]
    breaks += [*np.arange(0, policy.term, 1 / 12), *(history.present.entered + edge for edge in edges)]
    marks = distinct(breaks, policy.now, policy.term)
    if not edges:
        return marks
    fractions = [Fraction(edge).limit_denominator(24) for edge in edges]
    assert np.allclose(np.array(fractions, float), edges), "the edges of in_state must be simple fractions of a year"
    period = 1 / math.lcm(*(fraction.denominator for fraction in fractions))
    phases = distinct(marks % period, 0, period)
    return distinct(np.add.outer(np.arange(0, policy.term, period), phases).ravel(), policy.now, policy.term)


def _project(history, basis, times):
    policy, present, valuation = history.policy, history.present, history.policy.settings["valuation"]
    steps, middle, count = np.diff(times), (times[1:] + times[:-1]) / 2, len(times) - 1
    entered = np.append(present.entered, middle)[:, None]
    is_later = np.arange(count) >= np.arange(count + 1)[:, None]
    is_own = np.arange(count) + 1 == np.arange(count + 1)[:, None]
    exposed = steps * (is_later + is_own / 2)
    in_state = np.where(is_later, middle - entered, steps / 3) + SIDES

    forces, gains, growth = _rates(history, basis, middle, in_state)
    states = sorted({present.state, *(state for jump in forces for state in jump)})
    leaving = {j: sum(_mean(force) for (origin, _), force in forces.items() if origin == j) for j in states}
    heads = {j: _Survival(leaving[j], exposed) for j in states}
    sums = {j: _Survival(leaving[j] - _mean(growth[j]), exposed) if j in growth else heads[j] for j in states}

    def moved(jump, paid=1.0):
        """What one policy and one unit of H, of each cohort, bring through a jump in each step."""
        j = jump[0]
        by_head, by_sum = heads[j].time * _mean(forces[jump] * paid), sums[j].time
        return by_head, by_sum * _mean(forces[jump] * gains[jump] * paid)

    carrying = {(j, e.target) for e in basis for j in e.origins if history.is_recorded and not e.sets_back}
    resets = {jump for jump in forces if history.returns(*jump) and jump not in carrying}
    kernels = {jump: moved(jump) for jump in forces if jump[0] != jump[1]}
    policies, scaled = ({j: np.zeros(count + 1) for j in states} for _ in range(2))
    policies[present.state][0], scaled[present.state][0] = 1, policy.size * present.factor
    _fill(policies, {jump: kernel[0] for jump, kernel in kernels.items()})
    for j, k in resets:
        scaled[k][1:] += policy.size * policies[j] @ kernels[j, k][0]
    _fill(scaled, {jump: kernel[1] for jump, kernel in kernels.items() if jump not in resets})

    def amounts(payment, j, time, stayed):
        formula = payment.get("rate", payment.get("amount"))
        more = {"equivalence": history.technical.equivalence} if history.technical else {}
        if "technical_reserve" in names_in(formula):
            more["technical_reserve"] = history.technical.reserve(time, policy.is_scaled(j))
            if not payment.get("scaled", True):  # the whole reserve, at the cohort's mean H
                mean = scaled[j] / np.maximum(policies[j], 1e-300)
                more["technical_reserve"] = more["technical_reserve"] * mean[:, None]
        return evaluate(formula, policy.names(time, stayed, **more))

    step = valuation.get("step", 1)
    period = np.floor((middle - policy.now) / step).astype(int)
    amount, present_value = {}, {}
    for payment in policy.settings["payments"]:
        is_scaled, (start, end) = payment.get("scaled", True), policy.window(payment)
        mass, survival = (scaled, sums) if is_scaled else (policies, heads)
        flow, when, is_open = np.zeros(count), middle, (start < middle) & (middle < end)
        for j in set(listed(payment.get("state", payment.get("from")))) & set(states):
            if "rate" in payment:
                flow += is_open * (mass[j] @ (survival[j].time * _mean(amounts(payment, j, middle, in_state))))
            elif "to" in payment:
                for jump in {(j, k) for k in listed(payment["to"])} & forces.keys():
                    by_head, by_sum = moved(jump, amounts(payment, j, middle, in_state))
                    if is_scaled and jump not in resets:
                        flow += is_open * (scaled[j] @ by_sum)
                    else:
                        flow += is_open * (policies[j] @ by_head) * (policy.size if is_scaled else 1)
            else:
                dates = np.array([time for time in policy.due_dates(payment) if time > policy.now + TIE])
                at, when = np.searchsorted(times, dates - TIE) - 1, times[1:]
                flow[at] += mass[j] @ (survival[j].left[:, at] * amounts(payment, j, dates, np.abs(dates - entered)))
        amount[payment["name"]] = np.bincount(period, flow)
        present_value[payment["name"]] = np.bincount(period, flow * discount(valuation, when - policy.now))

    ends = np.flatnonzero(np.diff(period))
    run_off = [
        {j: np.append(mass[j] @ survival[j].left[:, ends], 0) for j in states}
        for mass, survival in ((policies, heads), (scaled, sums))
    ]
    return amount, present_value, *run_off


def _rates(history, basis, middle, in_state):
    """Each jump's force and what it multiplies H by, and the force at which H grows within a state."""
    forces, gains, growth = {}, defaultdict(lambda: 1.0), {}
    for entry in basis:
        force, carried = entry.rates(history.policy, middle, in_state)
        for j in entry.origins:
            jump = j, entry.target
            if j == entry.target:
                growth[j] = force * (carried - 1)
                continue
            forces[jump] = force
            if history.is_recorded:
                gains[jump] = 1.0 if entry.sets_back else carried
            elif history.exercises(*jump):
                gains[jump] = history.factor_at(middle, in_state)
    return forces, gains, growth


class _Survival:
    """For a unit that joins each cohort: the time that it spends in the state in each step, and what is then left."""

    def __init__(self, force, exposed):
        hazard = force * exposed
        left = np.exp(-np.cumsum(hazard, axis=1))
        safe = np.where(hazard == 0, 1e-300, hazard)
        self.time, self.left = left * exposed * (np.expm1(safe) / safe), left * (exposed > 0)


def _mean(values):
    return np.mean(values, axis=0) if np.ndim(values) == 3 else values


def _fill(arrivals, kernels):
    """Add to each cohort what the earlier ones bring, and what jumps twice within its own step."""
    states = list(arrivals)
    for m in range(len(arrivals[states[0]]) - 1):
        brought, again = np.array([arrivals[j][m + 1] for j in states]), np.eye(len(states))
        for (j, k), kernel in kernels.items():
            brought[states.index(k)] += arrivals[j][: m + 1] @ kernel[: m + 1, m]
            again[states.index(k), states.index(j)] -= kernel[m + 1, m]
        for j, mass in zip(states, np.linalg.solve(again, brought), strict=True):
            arrivals[j][m + 1] = mass
