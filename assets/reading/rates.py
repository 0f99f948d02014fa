"""Spot curves and mortality tables."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scaledflow.assets.reading.formats.typed import connect
from scaledflow.assets.reading.source import open_source
from scaledflow.assets.reading.values.form import YEARS, Column, Format
from scaledflow.assets.reading.values.headers import MissingColumnError
from scaledflow.estimators.errors import InputError

Floats = NDArray[np.float64]

MAX_BARE_RATE = 0.2  # a larger one without a per cent sign is more likely a percentage


class Point(NamedTuple):
    years: float
    rate: float
    row: int
    is_percent: bool


def read_curve(path: Path, form: Format) -> tuple[Floats, Floats]:
    """Maturities in years, ascending, and their annual effective spot rates."""
    points = _read(path, form, "maturity", "rate")
    for _, rate, row, is_percent in points:
        if abs(rate) > MAX_BARE_RATE and not is_percent:
            raise InputError(
                f"{path.name}, row {row}: the rate {rate:g} would be {rate:.0%} a year. Is the curve in per cent? "
                f"Write {rate:g}% or {rate / 100:g}; if it really is so high, write {rate * 100:g}% as text."
            )
        if rate <= -1:
            raise InputError(f"{path.name}, row {row}: the rate {rate:.0%} is not above -100%. Correct it.")
    return _arrays(points)


def read_mortality(path: Path, form: Format) -> tuple[Floats, Floats]:
    """Consecutive whole ages, and the probability of dying within a year of each."""
    points = _read(path, form, "age", "qx")
    for expected, (age, qx, row, _) in enumerate(points, int(points[0].years)):
        if age % 1:
            raise InputError(
                f"{path.name}, row {row}: the age {age:g} is not whole. Give one row for each year of age."
            )
        if age != expected:
            raise InputError(f"{path.name}, row {row}: there is a gap before age {age:g}. Add the age {expected}.")
        if not 0 <= qx <= 1:
            raise InputError(
                f"{path.name}, row {row}: qx {qx:g} is not between 0 and 1. Give it per life, not per thousand."
            )
    return _arrays(points)


def _read(path: Path, form: Format, years: str, rate: str) -> list[Point]:
    columns = [Column("years", years, "number"), Column("rate", rate, "number"), Column("written", rate, "label")]
    with TemporaryDirectory(prefix="scaledflow-") as scratch, connect(Path(scratch)) as con:
        try:
            source = open_source(con, [path], columns, form, Path(scratch))
        except MissingColumnError as error:
            raise InputError(f"{error.cause} Name its columns {years} and {rate}.") from None
        query = (
            f"""select years, rate, "row", suffix(written, '%'), fault from ({source.query}) order by years, "row" """
        )
        rows = con.execute(query).fetchall()

    points: list[Point] = []
    for *values, fault in rows:
        point = Point(*values)
        place = f"{path.name}, row {point.row}"
        if fault or None in values:
            raise InputError(f"{place}: {fault or f'{years} or {rate} is blank'}. Correct or remove the row.")
        if not 0 <= point.years <= YEARS:
            raise InputError(f"{place}: {years} {point.years:g} is not between 0 and {YEARS}. Give it in years.")
        if points and points[-1].years == point.years:
            raise InputError(f"{place}: {years} {point.years:g} is a duplicate of row {points[-1].row}. Keep one.")
        points.append(point)
    return points


def _arrays(points: list[Point]) -> tuple[Floats, Floats]:
    return np.array([point.years for point in points]), np.array([point.rate for point in points])
