from datetime import date

import numpy as np
from support.book import policies

from scaledflow.estimators.simulation.days import dates_after, years_between


def test_an_anniversary_that_its_month_lacks_is_the_last_day():
    issue = np.array(["2020-02-29", "2020-02-29", "2021-01-31", "2021-01-31"], "datetime64[D]")
    found = dates_after(issue, np.array([1, 4, 1 / 12, 0.5 / 12]))
    assert found.tolist() == [date(2021, 2, 28), date(2024, 2, 29), date(2021, 2, 28), date(2021, 2, 14)]


def test_years_follow_the_literal_rule_and_lead_back_to_their_day():
    random = np.random.default_rng(1)
    issue = np.datetime64("2019-01-01") + random.integers(0, 800, 3000)
    later = issue + random.integers(0, 2000, 3000)
    years = years_between(issue, later)
    assert years.tolist() == list(map(policies.years_between, issue.tolist(), later.tolist()))
    assert (dates_after(issue, years) == later).all()
