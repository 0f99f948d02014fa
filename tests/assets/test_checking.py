import pytest
from support.small_book import SETTINGS, write_book

from scaledflow.assets.checking import check
from scaledflow.assets.config.valuation_file import Valuation


@pytest.mark.parametrize(
    ("rate", "shown"), [(0.004, "0.004"), (-0.0125, "-0.0125"), (1.5, "1.50"), (0, "0.00"), (22415.957, "22,415.96")]
)
def test_an_amount_is_shown_with_the_digits_that_matter(tmp_path, rate, shown):
    file = write_book(tmp_path, SETTINGS.replace("rate = 100", f"rate = {rate}"))
    understood, _ = check(Valuation.load(file), lambda *_: None)
    assert understood["Payments"] == f"annuity {shown}"
