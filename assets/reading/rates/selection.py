"""Settings that say which cells of a file are the rates, and in what unit."""

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, field_validator

from scaledflow.assets.reading.values.form import Format
from scaledflow.estimators.errors import nearest

POWERS = {"decimal": 0, "per cent": 2, "per mille": 3, "basis points": 4, "per 100000": 5}
"""A rate is its cell over this power of ten."""
_SPELLINGS = {
    "decimal": ("decimals", "fraction", "perunit"),
    "per cent": ("%", "pct", "percentage", "per100"),
    "per mille": ("\N{PER MILLE SIGN}", "permil", "promille", "perthousand", "per1000"),
    "basis points": ("bp", "bps", "basispoint", "per10000"),
    "per 100000": (),
}


def unit_named(text: str) -> str | None:
    plain = "".join(letter for letter in text.casefold() if letter not in " \xa0_-,")
    return next((unit for unit, others in _SPELLINGS.items() if plain in (unit.replace(" ", ""), *others)), None)


def _texts(given: Any) -> Any:
    """Cells are compared as text, but `Year = 2020` reads better than `Year = "2020"`."""
    values = given if isinstance(given, list) else [given]
    return [str(value) if isinstance(value, int | float | date) else value for value in values] or None


Texts = Annotated[list[str], BeforeValidator(_texts)]


class RateSelection(Format):
    columns: dict[str, str] = {}  # noqa: RUF012 (pydantic copies it)
    unit: str | None = None
    where: dict[str, Texts] = {}  # noqa: RUF012

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, name: str | None) -> str | None:
        if name is None or unit_named(name):
            return name and unit_named(name)
        hint = f'For maturities, set time_unit = "{name}".' if name in ("years", "months", "days") else ""
        raise ValueError(f"'{name}' is not a unit of rates. {hint or nearest(name, POWERS)}")


class CurveSelection(RateSelection):
    time_unit: Literal["years", "quarters", "months", "days"] | None = None
    compounding: Literal["annual", "continuous"] | None = None
