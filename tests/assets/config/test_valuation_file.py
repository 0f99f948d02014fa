"""Characters that Windows and word processors bring into a valuation file are named."""

import pytest
from support.small_book import SETTINGS, write_book

from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.estimators.errors import InputError


def files_with(folder, old, new):
    assert old in SETTINGS
    valuation = Valuation.load(write_book(folder, SETTINGS.replace(old, new)))
    return valuation.model, valuation.history_files(), valuation.rate_file(valuation.settings.valuation.curve)


@pytest.mark.parametrize("name", ["histories.csv", "curve.csv"])
@pytest.mark.parametrize("path", [r"C:\Users\x.csv", r"data\x.csv", r"data\new.csv", r"..\t\x.csv", "data\\"])
def test_a_backslash_in_double_quotes_is_named(tmp_path, name, path):
    with pytest.raises(InputError, match=r"backslash.*forward slashes"):
        files_with(tmp_path, name, path)


def test_a_windows_path_in_single_quotes_is_found(tmp_path):
    _, [found], _ = files_with(tmp_path / "data", '"histories.csv"', r"'..\data\histories.csv'")
    assert found.resolve() == tmp_path / "data/histories.csv"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("horizon = 4", "horizon\xa0= 4"),
        ("horizon = 4", "horizon =\xa04"),
        ("horizon = 4", "horizon = 4\xa0"),
        ("horizon = 4", "\xa0\xa0horizon = 4"),
        ("rate = 100", "rate = 1\u202f000"),
        ("as_of = 2024-12-31", "as_of = 2024-12-31\xa0# year end"),
        ("\n\n[model]", "\n\xa0\n[model]"),
        ('"census"', '"census\xa0"'),
        ('initial = "active"', 'initial = "active\xa0"'),
        ("histories.csv", "histories.csv\xa0"),
    ],
)
def test_a_no_break_space_is_named(tmp_path, old, new):
    with pytest.raises(InputError, match="no-break space"):
        files_with(tmp_path, old, new)
