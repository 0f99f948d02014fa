"""The true reserves of the mixed book, from Thiele's equations for its one contract.

It shares nothing with the projection that it is there to test. Each policy's grid repeats every year and holds
every time at which a force or a payment changes, so the trapezoid rule's error is smooth, and two grids remove it.
"""

import math
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints, compiled
from scaledflow.estimators.simulation import mixed_book as model
from scaledflow.estimators.simulation.days import years_between
from scaledflow.estimators.simulation.mixed_book import Book


class _Assumptions(NamedTuple):
    """Interest and inflation are forces. The options of an active policy go by policy year."""

    interest: float
    technical_interest: float
    expenses: float
    inflation: float
    surrender_share: float
    table: Floats
    mortality_ratios: Floats
    surrenders: Floats
    paid_ups: Floats
    later_edges: Ints
    later_surrenders: Floats


class _Policies(NamedTuple):
    """Premiums are monthly, and the net one is for a sum of 1. `since` is when it was made paid-up, or else now.

    A row of `phases` holds the times that recur in each policy year, in order, and then 1. `marks` says which is which.
    """

    sex: Ints
    age: Floats
    term: Ints
    sum_insured: Floats
    premium: Floats
    net_premium: Floats
    is_active: Flags
    since: Floats
    duration: Floats
    phases: Floats
    marks: Ints


# Between these are the twelve premium dates. Ties keep this order: a factor counts that day's premium, a reserve not.
_SINCE, _NOW, _BIRTHDAY = 0, 13, 14


def true_reserve(book: Book, interest: float = model.INTEREST) -> Floats:
    """The value of what falls due after AS_OF, for each policy of the book. It is 0 for one that has ended."""
    live = np.flatnonzero(book.in_force)
    issue, sex, term = book.issue[live], book.sex[live], book.term[live]
    age, is_active = years_between(book.birth[live], issue), book.status[live] == model.ACTIVE
    today = np.full(len(live), model.AS_OF, "datetime64[D]")
    since, duration = years_between(issue, np.where(is_active, today, book.paid_up[live])), years_between(issue, today)
    months = np.broadcast_to(np.arange(12) / 12, (len(live), 12))
    phases = np.round(np.column_stack([since % 1, months, duration % 1, -age % 1, np.ones(len(live))]), 11)
    marks = np.argsort(phases, kind="stable")
    amounts = book.sum_insured[live], book.premium[live], model.net_premiums(model.TABLE_FORCES, sex, age, term)
    policies = _Policies(sex, age, term, *amounts, is_active, since, duration, np.sort(phases), marks)
    given = _Assumptions(
        math.log1p(interest),
        math.log1p(model.TECHNICAL_INTEREST),
        model.EXPENSES,
        math.log1p(model.INFLATION),
        model.SURRENDER_SHARE,
        model.TABLE_FORCES,
        np.array(model.MORTALITY_RATIOS),
        model.SURRENDERS.by_year(),
        model.PAID_UPS.by_year(),
        np.array(model.PAID_UP_SURRENDERS.edges),
        np.array(model.PAID_UP_SURRENDERS.forces),
    )
    reserves = np.zeros(len(book.status))
    reserves[live] = (4 * _reserves(given, policies, 2) - _reserves(given, policies, 1)) / 3
    return reserves


@compiled
def _reserves(given: _Assumptions, policies: _Policies, splits: int) -> Floats:
    reserves = np.empty(len(policies.age))
    for i in range(len(reserves)):
        reserves[i] = _solve(given, policies, i, splits)
    return reserves


@compiled
def _solve(given: _Assumptions, policies: _Policies, i: int, splits: int) -> float:
    """On a grid from the anniversary before `since` to the term, with each gap between phases split evenly."""
    phases, first_year = policies.phases[i], int(policies.since[i])
    per_year = (len(phases) - 1) * splits
    last = (policies.term[i] - first_year) * per_year
    times, is_due, dying = np.empty(last + 1), np.empty(last + 1), np.empty(last + 1)
    expenses, waned = np.empty(last + 1), np.empty(last + 1)
    # The technical values of the benefits, and of all payments: with the premium that is due at a time, and without.
    benefits, before, after = np.empty(last + 1), np.empty(last + 1), np.empty(last + 1)
    first = now = 0
    for n in range(last, -1, -1):
        year, at, part = first_year + n // per_year, n % per_year // splits, n % splits
        mark = policies.marks[i, at] if part == 0 else _BIRTHDAY
        times[n] = year + phases[at] + (phases[at + 1] - phases[at]) * part / splits
        expenses[n] = given.expenses * math.exp(given.inflation * (times[n] - policies.duration[i]))
        first = n if mark == _SINCE else first
        now = n if mark == _NOW and year == int(policies.duration[i]) else now
        if n == last:
            benefits[n], before[n], after[n], is_due[n], waned[n] = 1, 1, 1, 0, 0
            continue
        table = given.table[policies.sex[i], int(policies.age[i] + (times[n] + times[n + 1]) / 2)]
        step, force = times[n + 1] - times[n], table + given.technical_interest
        dying[n], is_due[n] = given.mortality_ratios[policies.sex[i]] * table, _SINCE < mark < _NOW
        waned[n], kept = waned[n + 1] - (dying[n] + given.interest) * step, math.exp(-force * step)
        cover = (1 - kept) * table / force
        benefits[n], after[n] = cover + kept * benefits[n + 1], cover + kept * before[n + 1]
        before[n] = after[n] - policies.net_premium[i] * is_due[n]

    forever, size = _paid_up_forever(given, times, dying, benefits, expenses), policies.sum_insured[i]
    edges = given.later_edges * per_year
    if not policies.is_active[i]:
        scaled, costs = _paid_up(edges, given.later_surrenders, times, waned, forever, first, now)
        return float(size * before[first] / benefits[first] * scaled + costs)

    reserve = size
    scaled, costs = 1.0, 0.0
    for n in range(last - 1, now - 1, -1):
        year, step = first_year + n // per_year, times[n + 1] - times[n]
        surrender, stop = given.surrenders[year], given.paid_ups[year]
        paid = surrender * given.surrender_share
        ending = size * (dying[n] + before[n + 1] * (paid + stop * scaled / benefits[n + 1])) + stop * costs
        scaled, costs = _paid_up(edges, given.later_surrenders, times, waned, forever, n, n)
        starting = size * (dying[n] + after[n] * (paid + stop * scaled / benefits[n])) + stop * costs
        reserve += step / 2 * (ending + expenses[n + 1]) - policies.premium[i] * is_due[n + 1]
        reserve *= math.exp(-(given.interest + dying[n] + surrender + stop) * step)
        reserve += step / 2 * (starting + expenses[n])
    return float(reserve)


@compiled
def _paid_up_forever(given: _Assumptions, times: Floats, dying: Floats, benefits: Floats, expenses: Floats) -> Floats:
    """By band and time, the values of a paid-up sum of 1 and of the expenses, if that band's force held to the term."""
    values = np.empty((len(given.later_surrenders), len(times), 2))
    for band, surrender in enumerate(given.later_surrenders):
        paid = surrender * given.surrender_share
        values[band, -1, 0], values[band, -1, 1] = 1, 0
        for n in range(len(times) - 2, -1, -1):
            half = (times[n + 1] - times[n]) / 2
            kept = math.exp(-(given.interest + dying[n] + surrender) * 2 * half)
            scaled = values[band, n + 1, 0] + half * (dying[n] + paid * benefits[n + 1])
            values[band, n, 0] = kept * scaled + half * (dying[n] + paid * benefits[n])
            values[band, n, 1] = kept * (values[band, n + 1, 1] + half * expenses[n + 1]) + half * expenses[n]
    return values


@compiled
def _paid_up(
    edges: Ints, surrenders: Floats, times: Floats, waned: Floats, forever: Floats, entry: int, now: int
) -> tuple[float, float]:
    """The same two values for a policy made paid-up at `entry`: each edge ahead swaps one band's for the next's.

    The edges count steps of the grid.
    """
    first = 0
    for edge in edges:
        first += entry + edge <= now
    scaled, costs, last, surrendered = forever[first, now, 0], forever[first, now, 1], now, 0.0
    for band in range(first, len(edges)):
        edge = entry + edges[band]
        if edge >= len(times):
            break
        surrendered += surrenders[band] * (times[edge] - times[last])
        kept = math.exp(waned[now] - waned[edge] - surrendered)
        scaled += kept * (forever[band + 1, edge, 0] - forever[band, edge, 0])
        costs += kept * (forever[band + 1, edge, 1] - forever[band, edge, 1])
        last = edge
    return scaled, costs
