"""The simulated book follows its stated forces, and its true reserve is that of its valuation file."""

import tomllib

import numpy as np
import pytest
from support.book.basis import Entry
from support.book.policies import Policy, read_table
from support.book.projection import project
from support.book.stays import History

from scaledflow.assets.simulation import simulated_tables
from scaledflow.assets.simulation.book_files import write_mixed_book
from scaledflow.estimators.simulation import mixed_book as model
from scaledflow.estimators.simulation.book_truth import true_reserve
from scaledflow.estimators.simulation.days import dates_after, years_between

TODAY = np.datetime64(model.AS_OF)


@pytest.fixture(scope="module")
def book():
    return model.simulate_book(200_000, 1)


def test_every_history_is_in_order(book):
    maturity, ended = dates_after(book.issue, book.term.astype(float)), ~book.in_force
    assert (np.isnat(book.exit) == book.in_force).all() and (book.exit[ended] <= TODAY).all()
    assert ((book.exit == maturity) == (book.status == model.MATURED)).all()
    assert (maturity[book.in_force] > TODAY).all() and (book.exit[ended] > book.issue[ended]).all()
    assert not ((book.paid_up > book.exit) | (book.paid_up <= book.issue) | (book.paid_up > TODAY)).any()
    assert (np.isnat(book.paid_up) == (book.status == model.ACTIVE))[book.in_force].all()


def test_the_jumps_are_those_of_the_true_forces(book):
    end = years_between(book.issue, np.where(book.in_force, TODAY, book.exit))
    is_stopped = ~np.isnat(book.paid_up)
    stopped = np.where(is_stopped, years_between(book.issue, np.where(is_stopped, book.paid_up, TODAY)), end)
    surrenders, gaps = book.status == model.SURRENDER, []
    for bands, years, jumped in (
        (model.SURRENDERS, stopped, surrenders & ~is_stopped),
        (model.PAID_UPS, stopped, is_stopped),
        (model.PAID_UP_SURRENDERS, end - stopped, surrenders & is_stopped),
    ):
        for low, high, force in zip((0, *bands.edges), (*bands.edges, 99), bands.forces, strict=True):
            actual = (jumped & (low + 1e-9 < years) & (years <= high + 1e-9)).sum()
            gaps.append((actual, force * (np.clip(years, low, high) - low).sum()))
    age = years_between(book.birth, book.issue)
    for sex, ratio in enumerate(model.MORTALITY_RATIOS):
        hazard, own = np.cumsum([0, *model.TABLE_FORCES[sex]]), book.sex == sex
        first, last = (np.interp(at[own], range(len(hazard)), hazard) for at in (age, age + end))
        gaps.append(((book.status[own] == model.DEAD).sum(), ratio * (last - first).sum()))
    assert max(abs(actual - expected) / expected**0.5 for actual, expected in gaps) < 3.5


def test_the_true_reserve_is_the_literal_one_of_the_valuation_file(tmp_path, monkeypatch):
    settings = tomllib.loads(write_mixed_book(tmp_path, 1, 1).read_text())
    monkeypatch.chdir(tmp_path)
    read_table.cache_clear()
    basis = [Entry(keys, []) for keys in settings["basis"]]
    basis[0].cells = {
        sex: {"used": x, "carried": 1} for sex, x in zip(model.SEXES, model.MORTALITY_RATIOS, strict=True)
    }
    for entry, bands in zip(basis[1:], (model.SURRENDERS, model.PAID_UPS, model.PAID_UP_SURRENDERS), strict=True):
        assert entry.bands[entry.by[0]] == list(bands.edges)
        cells = zip(entry.labels(entry.by[0], 0), bands.forces, strict=True)
        entry.cells = {label: {"used": force, "carried": 1} for (label, _), force in cells}

    book = model.simulate_book(3000, 2)
    truth, rows = true_reserve(book), simulated_tables.mixed_book(book).to_pylist()
    assert ((truth != 0) == book.in_force).all()
    kinds = [  # the last two have a premium due on the very day
        book.status == model.ACTIVE,
        (book.status == model.PAID_UP) & (book.paid_up > TODAY - 365),
        book.status == model.PAID_UP,
        (book.status == model.ACTIVE) & [row["issue"].day == 31 for row in rows],
        (book.status == model.PAID_UP) & [row["issue"].day == getattr(row["paid_up"], "day", 0) for row in rows],
    ]
    for n in (n for kind in kinds for n in np.flatnonzero(kind)[[0, 1]]):
        events = [(rows[n][column], state, None) for column, state in (("issue", "active"), ("paid_up", "paid_up"))]
        literal = project(History(Policy(settings, rows[n], [event for event in events if event[0]])), basis)
        assert truth[n] == pytest.approx(literal.reserve, abs=1e-6 * literal.turnover)
