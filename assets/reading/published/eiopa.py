"""EIOPA's monthly term structures: a column for each country, with the curve's parameters above its rates."""

from collections.abc import Mapping

from scaledflow.assets.reading.published.layout import Grid, Published, text_at
from scaledflow.assets.reading.values.form import AmbiguityError
from scaledflow.assets.reading.values.headers import key
from scaledflow.assets.storage.quoting import listed
from scaledflow.estimators.errors import InputError

_PARAMETERS = {"coupon freq", "llp", "convergence", "ufr", "alpha", "cra", "va"}
_TOP_ROWS = 20


def read_eiopa(sheets: Mapping[str, Grid], label: str, country: str | None) -> Published | None:
    fitting = {name: corner for name, grid in sheets.items() if (corner := _corner(grid))}
    if not fitting:
        return None
    if len(fitting) > 1:
        cause = f"{label} has several sheets of EIOPA's curves: {listed(fitting)}."
        raise AmbiguityError(f'{cause} Set sheet = "..." beside path.', "sheet", list(fitting))
    [(name, (top, left))] = fitting.items()
    grid, places = sheets[name], range(left + 1, max(map(len, sheets[name])))
    above = [row for cells in grid[:top] if any(row := [text_at(cells, at) for at in places])][-2:]
    if not above:
        raise InputError(
            f"{label} has EIOPA's layout, but no row with the countries' names. Use the file as published."
        )
    countries, codes = above[0], above[-1]
    rows = [
        (row, [*cells[left:], *[""] * (places.stop - len(cells))])
        for row, cells in enumerate(grid[top:], top + 1)
        if text_at(cells, left)[:1].isdigit()
    ]
    named = list(filter(None, countries))
    if country is None and len(named) > 1:
        raise InputError(
            f"{label} has a curve for each of {listed(named, 60)}. "
            f'Choose one, as in columns = {{ rate = "{named[0]}" }}.'
        )
    code = next(
        (code for name, code in zip(countries, codes, strict=True) if key(name) == key(country or named[0])), ""
    )
    notes = [f"The sheet is '{name}'."] * bool(name) + [f"It has EIOPA's layout, and the curve is {code}."]
    headers = countries if country else [name and "rate" for name in countries]
    return Published(["maturity", *headers], rows, notes, power=0)


def _corner(grid: Grid) -> tuple[int, int] | None:
    """The row and column of the first parameter's name. The maturities follow in that column."""
    for left in range(3):
        rows = [row for row, cells in enumerate(grid[:_TOP_ROWS]) if key(text_at(cells, left)) in _PARAMETERS]
        if len(rows) > 2:
            return rows[0], left
    return None
