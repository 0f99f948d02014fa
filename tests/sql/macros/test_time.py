"""Dates become years since issue, so that anniversaries are whole numbers."""

from datetime import date, timedelta

import pandas as pd
from support.layouts import years_between
from support.warehouse import table

SETTINGS = {"data": {"layout": "census"}, "model": {"initial": "active", "transitions": {"active": ["dead"]}}}


def years(pairs, settings=SETTINGS):
    frame = pd.DataFrame(pairs, columns=["issue", "exit"]).assign(status="dead")
    return table("spells", frame, settings).sort_values("row")["stop_years"].tolist()


def test_month_ends_and_leap_days_by_hand():
    cases = {
        (date(2020, 2, 29), date(2021, 2, 28)): 1,
        (date(2020, 2, 29), date(2024, 2, 28)): (47 + 30 / 31) / 12,
        (date(2020, 2, 29), date(2024, 2, 29)): 4,
        (date(2019, 2, 28), date(2020, 2, 29)): (12 + 1 / 29) / 12,
        (date(2021, 1, 31), date(2021, 2, 28)): 1 / 12,
        (date(2021, 1, 31), date(2021, 3, 1)): (1 + 1 / 31) / 12,
        (date(2021, 1, 31), date(2021, 3, 30)): (1 + 30 / 31) / 12,
        (date(1900, 1, 29), date(1900, 2, 28)): 1 / 12,
        (date(2000, 1, 29), date(2000, 2, 28)): 30 / 31 / 12,
        (date(2021, 12, 15), date(2022, 1, 14)): 30 / 31 / 12,
    }
    assert years(list(cases)) == list(cases.values())


def test_every_day_equals_the_reference():
    issues = [date(2019, 12, 1) + timedelta(days) for days in (0, 14, 27, 28, 29, 30, 61, 89, 90, 121, 151)]
    pairs = [(issue, issue + timedelta(days)) for issue in issues for days in range(460)]
    assert max(abs(ours - years_between(*pair)) for ours, pair in zip(years(pairs), pairs, strict=True)) < 1e-15


def test_decimal_calendar_years_meet_their_anniversaries():
    assert years([(2005.3, 2010.3), (2040.1, 2050.1), (0.1, 0.3), (1.1, 4.1)]) == [5, 10, 0.2, 3]
