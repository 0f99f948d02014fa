"""The floor for the mixed book: a kernel for its one contract, whose rates are known when it is compiled.

It goes back from each policy's term in months. Whatever depends on age alone is a column by month of age, so the
monthly loop has no `exp`. Time is in months, and every force is for one month.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numba
import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints
from scaledflow.estimators.simulation import mixed_book as model
from scaledflow.estimators.simulation.days import years_between

# Never cached: the rates are compiled in, and Numba would not see them change.
_kernel = numba.njit(nogil=True, fastmath=True, error_model="numpy")
_inlined = numba.njit(inline="always")

_POLICIES_A_TASK, _MONTHS, _FUZZ = 8192, 12 * max(model.TERMS), 1e-9
_INTEREST, _INFLATION = math.log1p(model.INTEREST) / 12, math.log1p(model.INFLATION) / 12
_EXPENSES = model.EXPENSES / 12 * np.exp(_INFLATION * np.arange(_MONTHS + 1))
_SURRENDERS, _PAID_UPS = (np.repeat(bands.by_year(), 12) / 12 for bands in (model.SURRENDERS, model.PAID_UPS))
_STAYING = np.exp(-_SURRENDERS - _PAID_UPS)
_SHARE = model.SURRENDER_SHARE

# A paid-up policy's surrenders have three bands of time in that state.
_EDGE_1, _EDGE_2 = (12 * edge for edge in model.PAID_UP_SURRENDERS.edges)
_FORCE_0, _FORCE_1, _FORCE_2 = (force / 12 for force in model.PAID_UP_SURRENDERS.forces)
_PAID_0, _PAID_1, _PAID_2 = (_SHARE * force for force in (_FORCE_0, _FORCE_1, _FORCE_2))
_KEPT_0, _KEPT_1, _KEPT_2 = (math.exp(-force) for force in (_FORCE_0, _FORCE_1, _FORCE_2))
_REACH_1, _REACH_2 = _KEPT_0**_EDGE_1, _KEPT_0**_EDGE_1 * _KEPT_1 ** (_EDGE_2 - _EDGE_1)

# The technical commutation columns D, M and N, and on the true basis D and the force of mortality.
_D, _M, _N, _TRUE_D, _DYING = range(5)


def _columns() -> Floats:
    """Shape (sexes, months of age, columns)."""
    table = np.repeat(model.TABLE_FORCES, 12, axis=1) / 12
    force, dying = table + math.log1p(model.TECHNICAL_INTEREST) / 12, table * np.c_[list(model.MORTALITY_RATIOS)]
    d, true_d = (np.exp(each - each.cumsum(axis=1)) for each in (force, dying + _INTEREST))
    m, n = (each[:, ::-1].cumsum(axis=1)[:, ::-1] for each in (-d * np.expm1(-force) * table / force, d))
    return np.stack([d, m, n, true_d, dying], axis=-1)


_COLUMNS = _columns()


class InForce(NamedTuple):
    """`age` is at issue, `now` is the duration, and `since` is when a paid-up policy was made so. All are in months."""

    sex: Ints
    age: Floats
    term: Ints
    sum_insured: Floats
    premium: Floats
    is_active: Flags
    since: Floats
    now: Floats


def in_force(book: model.Book) -> InForce:
    live, today = book.in_force, np.datetime64(model.AS_OF)
    issue, is_active = book.issue[live], book.status[live] == model.ACTIVE
    since, now = (
        12 * years_between(issue, day)
        for day in (np.where(is_active, today, book.paid_up[live]), np.full(len(issue), today))
    )
    age, amounts = 12 * years_between(book.birth[live], issue), (book.sum_insured[live], book.premium[live])
    return InForce(book.sex[live], age, 12 * book.term[live], *amounts, is_active, since, now)


def reserves(policies: InForce, threads: int) -> Floats:
    """Each policy's value of what falls due after the valuation date."""
    found = np.empty(len(policies.age))
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda first: _task(policies, first, found), range(0, len(found), _POLICIES_A_TASK)))
    return found


@_kernel
def _task(policies: InForce, first: int, found: Floats) -> None:
    swaps = np.empty((_MONTHS + _EDGE_2 + 1, 4))
    for i in range(first, min(first + _POLICIES_A_TASK, len(found))):
        age, term, now, size = policies.age[i], policies.term[i], policies.now[i], policies.sum_insured[i]
        rows, part = _COLUMNS[policies.sex[i], int(age) :], age - int(age)
        # M plus `rest`, over D, is the technical value of the benefits.
        rest, last = _at(rows, term, part, _D) - _at(rows, term, part, _M), _at(rows, term, part, _N)
        net = (_at(rows, 0, part, _M) + rest) / (_at(rows, 0, part, _N) - last)
        prices = math.exp(-_INFLATION * now)
        if policies.is_active[i]:
            found[i] = _active(rows, part, term, now, rest, net, size, policies.premium[i], prices, swaps)
        else:
            since = policies.since[i]
            premiums = net * (_at(rows, math.ceil(since - _FUZZ), part, _N) - last)  # that day's is unpaid
            factor = 1 - premiums / (_at(rows, int(part + since), (part + since) % 1, _M) + rest)
            found[i] = _paid_up(rows, part, term, now, rest, since, size * factor, prices)


@_inlined
def _at(rows: Floats, month: int, part: float, column: int) -> float:
    """A column at a duration, for a policy issued `part` of the way through a month of age."""
    here, later = rows[np.uintp(month), column], rows[np.uintp(month + 1), column]  # unsigned, so nothing wraps
    return here + part * (later - here)


@_inlined
def _back(value: float, kept: float, ending: float, starting: float) -> float:
    """One step of Thiele's equation by the trapezoid rule, from what is paid at the rates of its two ends."""
    return kept * (value + 0.5 * ending) + 0.5 * starting


@_kernel
def _active(
    rows: Floats,
    part: float,
    term: int,
    now: float,
    rest: float,
    net: float,
    size: float,
    premium: float,
    prices: float,
    swaps: Floats,
) -> float:
    """Values are multiplied by the true D, which takes interest and mortality out of the equations.

    For each band it carries the value of a paid-up sum of 1, and of the expenses, as if that band held to the term.
    Going paid-up is worth those of the first band, and at each edge ahead a swap of one band's for the next's.
    """
    swaps[term : term + _EDGE_2 + 1] = 0.0
    alive = _at(rows, term, part, _TRUE_D)
    sum_0 = sum_1 = sum_2 = benefits = technical = stopped = alive
    cost_0 = cost_1 = cost_2 = costs = annuity = 0.0
    expenses, reserve, due = alive * prices * _EXPENSES[term], size * alive, 0.0
    first, later, alive_later = int(now + _FUZZ), reserve, alive
    for month in range(term - 1, first - 1, -1):
        m = np.uintp(month)
        alive_later, benefits_later, expenses_later, later = alive, benefits, expenses, reserve - due
        dying, surrender, stop = _at(rows, month, part, _DYING), _SURRENDERS[m] * _SHARE, _PAID_UPS[m]
        ending = size * (dying * alive + surrender * technical + stop * stopped) + stop * costs + expenses

        alive, d = _at(rows, month, part, _TRUE_D), _at(rows, month, part, _D)
        owed = _at(rows, month, part, _M) + rest
        benefits, expenses, due = alive * owed / d, alive * prices * _EXPENSES[m], alive * premium
        deaths, deaths_later = dying * alive, dying * alive_later
        sum_0 = _back(sum_0, _KEPT_0, deaths_later + _PAID_0 * benefits_later, deaths + _PAID_0 * benefits)
        sum_1 = _back(sum_1, _KEPT_1, deaths_later + _PAID_1 * benefits_later, deaths + _PAID_1 * benefits)
        sum_2 = _back(sum_2, _KEPT_2, deaths_later + _PAID_2 * benefits_later, deaths + _PAID_2 * benefits)
        cost_0 = _back(cost_0, _KEPT_0, expenses_later, expenses)
        cost_1 = _back(cost_1, _KEPT_1, expenses_later, expenses)
        cost_2 = _back(cost_2, _KEPT_2, expenses_later, expenses)
        swaps[m, 0], swaps[m, 1] = sum_1 - sum_0, cost_1 - cost_0
        swaps[m, 2], swaps[m, 3] = sum_2 - sum_1, cost_2 - cost_1
        edge_1, edge_2 = np.uintp(month + _EDGE_1), np.uintp(month + _EDGE_2)
        unit = sum_0 + _REACH_1 * swaps[edge_1, 0] + _REACH_2 * swaps[edge_2, 2]
        costs = cost_0 + _REACH_1 * swaps[edge_1, 1] + _REACH_2 * swaps[edge_2, 3]

        premium_share = net / owed
        factor = 1 - premium_share * annuity  # just after this month's premium
        starting = size * (deaths + factor * (surrender * benefits + stop * unit)) + stop * costs + expenses
        reserve = _back(later, _STAYING[m], ending, starting)
        annuity += d
        factor = 1 - premium_share * annuity
        technical, stopped = factor * benefits, factor * unit
    return (first + 1 - now) * reserve / alive + (now - first) * later / alive_later


@_kernel
def _paid_up(
    rows: Floats, part: float, term: int, now: float, rest: float, since: float, size: float, prices: float
) -> float:
    """The first step is the part of a month after `now`. A step with an edge in it weighs each band by its time."""
    alive = benefits = _at(rows, term, part, _TRUE_D)
    expenses, reserve = alive * prices * _EXPENSES[term], size * alive
    for month in range(term - 1, int(now + _FUZZ) - 1, -1):
        step, age = 1.0, part
        if month < now:
            step, age = month + 1 - now, part + now - month
        past_1, past_2 = month + 1 - since - _EDGE_1, month + 1 - since - _EDGE_2
        hazard = _FORCE_0 * step + (_FORCE_1 - _FORCE_0) * min(max(past_1, 0.0), step)
        hazard += (_FORCE_2 - _FORCE_1) * min(max(past_2, 0.0), step)
        dying = step * _at(rows, month, part, _DYING)
        ending = size * (dying * alive + _SHARE * hazard * benefits) + step * expenses

        row, age = month + int(age), age - int(age)
        alive = _at(rows, row, age, _TRUE_D)
        benefits = alive * (_at(rows, row, age, _M) + rest) / _at(rows, row, age, _D)
        expenses = alive * (prices * _EXPENSES[np.uintp(month)] if month >= now else _EXPENSES[0])
        starting = size * (dying * alive + _SHARE * hazard * benefits) + step * expenses
        reserve = _back(reserve, 1 - hazard * (1 - hazard * (0.5 - hazard / 6)), ending, starting)
    return reserve / alive
