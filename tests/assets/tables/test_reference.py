"""Every figure of a whole valuation, against the literal reference. Each segment is one random portfolio."""

from dataclasses import replace
from random import Random

import pytest
from support import terms
from support.compare import differences, value
from support.portfolios import FROM_ISSUE, Habits, events_frame, random_books, shuffled, spells_frame

OPTIONS = {"segment_by": ["book"], "landmarks": [0, 1, 2.5], "tail": "technical"}
SIZES = pytest.mark.parametrize(("seed", "books"), [(1, 4), pytest.param(2, 60, marks=pytest.mark.slow)])


def check(settings, habits, seed, books):
    random, write = Random(seed), events_frame if settings["data"]["layout"] == "events" else spells_frame
    frame = shuffled(random, write(random_books(random, books, settings["model"], habits)))
    return differences(value(frame, settings), frame, settings)


@SIZES
def test_recorded_factors_with_ties_gaps_and_late_entry(seed, books):
    settings = terms.settings("events", terms.WITH_ILLNESS, horizon=7, interest=0.03, **OPTIONS)
    assert check(settings, Habits(same_time=0.35), seed, books) == []


@SIZES
def test_technical_factors_with_a_table_and_a_curve(seed, books, tmp_path):
    curve, qx = tmp_path / "curve.csv", tmp_path / "qx.csv"
    curve.write_text("maturity,rate\n0.25,0.01\n1,-0.005\n2.5,0.03\n4,0.02\n")
    qx.write_text("age,qx\n" + "".join(f"{60 + n},{q}\n" for n, q in enumerate([0.02, 0, *[0.05] * 5, 0.3, 1, 1])))
    settings = terms.settings("spells", terms.WITH_ILLNESS, "technical", curve=str(curve), step=0.75, **OPTIONS)
    settings["technical_basis"] = terms.BASIS | {"age": 60.3, "end_age": 70, "mortality": {"table": str(qx)}}
    assert check(settings, Habits(ticks=None), seed, books) == []


@SIZES
def test_separable_and_forward(seed, books):
    settings = terms.settings(estimators=["separable", "forward"], horizon=4, interest=0.02, **OPTIONS)
    assert check(settings, replace(FROM_ISSUE, censoring=0.15), seed, books) == []
