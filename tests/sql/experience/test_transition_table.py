"""The transition table that SQL derives from rows is the one that the arrays give."""

from dataclasses import astuple
from itertools import groupby
from random import Random

import numpy as np
import pytest
from support import terms
from support.arrays import Product
from support.portfolios import Habits, events_frame, random_books, shuffled, spells_frame
from support.warehouse import table

HABITS = Habits(same_time=0.4, sizes=(1e-4, 0.1, 1 / 3, 3e6))


@pytest.mark.parametrize(
    ("layout", "write", "transitions", "factor"),
    [
        ("events", events_frame, terms.WITH_ILLNESS, "recorded"),
        ("events", events_frame, terms.WITH_ILLNESS, "technical"),
        ("spells", spells_frame, terms.REINSTATING, "recorded"),
        ("spells", spells_frame, terms.WITH_ILLNESS, 0.3),
    ],
)
def test_it_equals_the_table_on_arrays(layout, write, transitions, factor):
    random, settings = Random(1), terms.settings(layout, transitions, factor, segment_by=["book"])
    policies, product = random_books(random, 60, settings["model"], HABITS, 25), Product(settings)
    found = table("transition_table", shuffled(random, write(policies)), settings)
    books = {book: list(members) for book, members in groupby(policies, lambda policy: policy.columns["book"])}
    for book, (_, rows) in zip(sorted(books), found.groupby("segment"), strict=True):
        moves, *sums = astuple(product.sample(books[book]).table)
        np.testing.assert_allclose(rows.iloc[:, 1:].to_numpy(float), np.column_stack([*moves, *sums]), rtol=1e-8)
