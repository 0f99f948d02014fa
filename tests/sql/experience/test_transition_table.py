"""The stored transition table is the one that its SQL derives from rows, and the one that the arrays give."""

from dataclasses import astuple
from itertools import groupby
from random import Random

import numpy as np
import pandas as pd
import pytest
from support import terms
from support.arrays import Product
from support.portfolios import Habits, events_frame, random_books, shuffled, spells_frame

from scaledflow import sql
from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import Valuation, parse
from scaledflow.assets.engine.run import Run
from scaledflow.assets.tables.graph import called_for
from scaledflow.estimators.samples.transitions import Grain

HABITS = Habits(same_time=0.4, sizes=(1e-4, 0.1, 1 / 3, 3e6))


def stored_and_by_sql(frame, settings, folder):
    with Run(Valuation(parse(Settings, settings), folder, frame=frame), None, folder) as run:
        for step in called_for(run.settings):
            if not run.warehouse.has("transition_table"):
                run.build(step)
        execute, transient = run.warehouse.execute, np.flatnonzero(run.model.transient).tolist()
        grain = Grain.of(*execute("select sum(weight), 2 * sum(spells) from profile").fetchall()[0])
        stored = execute("from transition_table").df()
        return stored, execute(sql.render("transition_table", transient=transient), grain._asdict()).df()


@pytest.mark.parametrize(
    ("layout", "write", "transitions", "factor"),
    [
        ("events", events_frame, terms.WITH_ILLNESS, "recorded"),
        ("events", events_frame, terms.WITH_ILLNESS, "technical"),
        ("spells", spells_frame, terms.REINSTATING, "recorded"),
        ("spells", spells_frame, terms.WITH_ILLNESS, 0.3),
    ],
)
def test_it_equals_the_table_on_arrays(tmp_path, layout, write, transitions, factor):
    random, settings = Random(1), terms.settings(layout, transitions, factor, segment_by=["book"])
    policies, product = random_books(random, 60, settings["model"], HABITS, 25), Product(settings)
    stored, found = stored_and_by_sql(shuffled(random, write(policies)), settings, tmp_path)
    pd.testing.assert_frame_equal(stored, found, rtol=1e-11, atol=0)  # SQL has one grain for all segments
    books = {book: list(members) for book, members in groupby(policies, lambda policy: policy.columns["book"])}
    for book, (_, rows) in zip(sorted(books), found.groupby("segment"), strict=True):
        moves, *sums = astuple(product.sample(books[book]).table)
        np.testing.assert_allclose(rows.iloc[:, 1:].to_numpy(float), np.column_stack([*moves, *sums]), rtol=1e-8)
