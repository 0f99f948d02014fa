"""A mixed book of endowments, each with its own sex, age, term, sum insured and monthly premium.

The sum insured is paid on death or at the term. A policy may be made paid-up, with the technical factor, or be
surrendered for most of its technical reserve. The true forces are ones that a `[[basis]]` can hold exactly.
"""

import math
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints, compiled
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.simulation.days import Dates, dates_after, years_between


class Bands(NamedTuple):
    """A force that is constant between edges. They are whole years, so that each falls on a day."""

    edges: tuple[int, ...]
    forces: tuple[float, ...]

    def by_year(self) -> Floats:
        """The force in each year that a policy can reach."""
        return np.array(self.forces)[np.searchsorted(self.edges, np.arange(max(TERMS) + 1), "right")]


AS_OF, YEARS_OF_BUSINESS = date(2024, 12, 31), 25
STATUSES = ("active", "paid_up", "surrender", "dead", "matured")
ACTIVE, PAID_UP, SURRENDER, DEAD, MATURED = range(len(STATUSES))
SEXES, CHANNELS, TERMS = ("F", "M"), ("agent", "bank", "broker"), (10, 12, 15, 20, 25, 30)
YOUNGEST, OLDEST, OLDEST_AT_TERM = 20, 60, 75

# The table by sex and age, from Makeham's law, rounded as it is written.
QX = np.round(-np.expm1(-4e-4 - np.outer([1.6e-5, 2.9e-5], 1.1 ** (np.arange(111) + 0.5))), 6)
TABLE_FORCES = -np.log1p(-QX)
TECHNICAL_INTEREST, INTEREST = 0.015, 0.025
LOADING, MONTHLY_FEE = 0.04, 3.0  # what the gross premium adds to the net one
SURRENDER_SHARE = 0.96  # of the technical reserve
EXPENSES, INFLATION = 55.0, 0.02  # for each policy and year, in the prices of AS_OF

MORTALITY_RATIOS = (0.85, 0.75)  # of the table, by sex
SURRENDERS = Bands((1, 3, 6, 10), (0.07, 0.05, 0.035, 0.025, 0.015))  # by duration
PAID_UPS = Bands((2, 8), (0.015, 0.035, 0.02))  # by duration
PAID_UP_SURRENDERS = Bands((1, 3), (0.12, 0.06, 0.025))  # by years since it was made paid-up

_DAY = 1 / 365.25


@dataclass(frozen=True)
class Book:
    """One entry for each policy, as known at AS_OF. A date that has not come is NaT."""

    sex: Ints
    channel: Ints
    birth: Dates
    issue: Dates
    term: Ints
    sum_insured: Floats
    premium: Floats
    paid_up: Dates
    exit: Dates
    status: Ints

    @property
    def in_force(self) -> Flags:
        return self.status <= PAID_UP


def simulate_book(policies: int, seed: int) -> Book:
    """Policies issued evenly over the years to AS_OF. The channel has no bearing on a history."""
    if policies < 1 or seed < 0:
        raise InputError(f"Cannot simulate {policies} policies with the seed {seed}. Give 1 or more, and 0 or more.")
    random, today = np.random.default_rng(seed), np.datetime64(AS_OF)
    sex, channel = (random.integers(0, len(labels), policies, np.int16) for labels in (SEXES, CHANNELS))
    term = random.choice(np.array(TERMS, np.int32), policies, p=[0.1, 0.1, 0.15, 0.25, 0.25, 0.15])
    issue = today - random.integers(1, round(YEARS_OF_BUSINESS / _DAY), policies).astype("timedelta64[D]")
    years_old = YOUNGEST + random.beta(2, 2, policies) * (np.minimum(OLDEST, OLDEST_AT_TERM - term) - YOUNGEST)
    birth = issue - np.ceil(years_old / _DAY).astype("timedelta64[D]")
    age, maturity = years_between(birth, issue), dates_after(issue, term.astype(float))
    sum_insured = 1000 * np.ceil(4 + random.lognormal(math.log(35), 0.6, policies))
    premium = np.round(sum_insured * net_premiums(TABLE_FORCES, sex, age, term) * (1 + LOADING) + MONTHLY_FEE, 2)

    def stay(who: Ints, since: Dates, surrenders: Floats, paid_ups: Floats) -> tuple[Dates, Ints]:
        """The day on which a stay ends, and how."""
        start, dying = years_between(issue[who], since), TABLE_FORCES * np.array(MORTALITY_RATIOS)[:, None]
        draws = random.standard_exponential(len(who)), random.random(len(who))
        years, target = _jumps(dying, surrenders, paid_ups, sex[who], age[who], start, term[who], *draws)
        # Rounding up keeps each jump in its own band, and on its own side of AS_OF.
        day, last = dates_after(issue[who], years, np.ceil), maturity[who]
        # A jump on the day of the term would be ignored, so the day before takes it.
        day[(target != MATURED) & (day == last) & (day <= today)] -= np.timedelta64(1, "D")
        return day, target

    never = np.datetime64("NaT", "D")
    day, status = stay(np.arange(policies), issue, SURRENDERS.by_year(), PAID_UPS.by_year())
    status[day > today] = ACTIVE
    paid_up, stopped = np.where(status == PAID_UP, day, never), np.flatnonzero(status == PAID_UP)
    day[stopped], later = stay(stopped, day[stopped], PAID_UP_SURRENDERS.by_year(), 0 * PAID_UPS.by_year())
    status[stopped] = np.where(day[stopped] > today, PAID_UP, later)
    exit = np.where(status > PAID_UP, day, never)
    return Book(sex, channel, birth, issue, term, sum_insured, premium, paid_up, exit, status)


@compiled
def net_premiums(table: Floats, sex: Ints, age: Floats, term: Ints) -> Floats:
    """The monthly premium in advance that pays for a sum of 1 on the technical basis."""
    premiums, interest = np.empty(len(age)), math.log1p(TECHNICAL_INTEREST)
    for i in range(len(age)):
        benefits, annuity, left, now = 0.0, 0.0, 1.0, 0.0
        for year in range(int(age[i]), math.ceil(age[i] + term[i])):
            until, dying = min(year + 1 - age[i], term[i]), table[sex[i], year]
            force, first, end = dying + interest, math.ceil(12 * now), math.ceil(12 * until)
            months = math.expm1(-force * (end - first) / 12) / math.expm1(-force / 12)
            annuity += left * math.exp(-force * (first / 12 - now)) * months
            gone = -left * math.expm1(-force * (until - now))
            benefits, left, now = benefits + gone * dying / force, left - gone, until
        premiums[i] = (benefits + left) / annuity
    return premiums


@compiled
def _jumps(
    dying: Floats,
    surrenders: Floats,
    paid_ups: Floats,
    sex: Ints,
    age: Floats,
    start: Floats,
    term: Ints,
    hazard: Floats,
    choice: Floats,
) -> tuple[Floats, Ints]:
    """When each stay has used up its draw of hazard, and where it then goes. The options go by year of the stay."""
    years, target = term.astype(np.float64), np.full(len(age), MATURED, np.int16)
    for i in range(len(age)):
        now, left, year_of_age, year = start[i], hazard[i], int(age[i] + start[i]), 0
        while now < term[i]:
            birthday, anniversary = year_of_age + 1 - age[i], start[i] + year + 1
            until = min(birthday, anniversary, term[i])
            death = dying[sex[i], year_of_age]
            total = death + surrenders[year] + paid_ups[year]
            # The day of a jump counts as exposure in full, so a day's chance must be the force times a day.
            force = -math.log1p(-total * _DAY) / _DAY
            if left < force * (until - now):
                years[i], drawn = now + left / force, choice[i] * total
                target[i] = DEAD if drawn < death else PAID_UP if drawn < death + paid_ups[year] else SURRENDER
                break
            left, now = left - force * (until - now), until
            year_of_age, year = year_of_age + (until == birthday), year + (until == anniversary)
    return years, target
