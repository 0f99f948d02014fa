import csv
import re

import pytest

from scaledflow.assets.simulation.study import write_study
from scaledflow.estimators.errors import InputError


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("study") / "new", 2, 1, replicates=5)


def test_the_page_holds_four_labelled_figures_and_fetches_nothing(page):
    html = page.read_text(encoding="utf-8")
    assert html.count("<svg") == 4
    assert html.count(">Years since issue</text>") == 3
    assert ">Scaled occupation of the free policy at 20 years</text>" in html
    assert html.count("<table>") == 2
    assert not re.search(r"<script|<link|\b(src|href)=", html)


def test_the_table_has_no_jackknife_where_none_was_computed(page):
    with page.with_name("study.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 40
    assert all(bool(row["jackknife_se"]) == (row["estimator"] == "saj") for row in rows)
    assert all(float(row["rmse"]) >= abs(float(row["bias"])) and row["samples"] == "2" for row in rows)


@pytest.mark.parametrize("name", ["study.csv", "study.html"])
def test_a_users_file_stops_the_study_before_it_starts(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        write_study(tmp_path, 1000, 1, map=lambda *work: pytest.fail("the study ran"))
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]
