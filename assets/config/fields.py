"""The kinds of value that a valuation file holds, each with its own plain complaint."""

import math
from collections.abc import Sequence
from datetime import date, datetime
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    RootModel,
    TypeAdapter,
    model_validator,
)

from scaledflow.assets.config import limits
from scaledflow.assets.reading.rates.selection import CurveSelection, RateSelection, Texts
from scaledflow.assets.remote.addresses import without_secret
from scaledflow.estimators.errors import nearest


class Section(BaseModel):
    """A table of the valuation file. An unknown key is refused, with the nearest known one."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        unknown = [key for key in given if key not in known] if isinstance(given, dict) else []
        if unknown:
            raise ValueError(" ".join(f"unknown key '{key}'. {nearest(str(key), known)}" for key in unknown))
        return given


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _formula(value: Any) -> Any:
    if not (is_number(value) or isinstance(value, str)):
        raise ValueError(f"{value!r} is not a number, nor a formula in quotes.")
    return value if isinstance(value, str) else float(value)


def _rate_or_formula(value: Any) -> Any:
    return _formula(_rate(value))


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple) else [value]


def _percent(value: Any) -> Any:
    if isinstance(value, str) and value.strip().endswith("%"):
        return float(value.strip()[:-1].strip().replace(",", ".") + "e-2")
    return value


def _rate(value: Any) -> Any:
    rate = _percent(value)
    if is_number(rate) and abs(rate) >= 0.5:
        raise ValueError(f'{value} would be {rate:.0%} a year. Write a decimal such as 0.035, or "3.5%".')
    return rate


def _day(value: Any) -> Any:
    if isinstance(value, str):
        return date.fromisoformat(value.strip())
    return value.date() if isinstance(value, datetime) else value


Names = Annotated[list[str], BeforeValidator(_listed)]
PathOrUrl = Annotated[str, AfterValidator(without_secret)]
Paths = Annotated[list[PathOrUrl], BeforeValidator(_listed)]
Rate = Annotated[float, BeforeValidator(_rate)]
Share = Annotated[float, BeforeValidator(_percent), Field(ge=0, le=1)]
Years = Annotated[float, Field(ge=0, le=limits.YEARS)]
Day = Annotated[date, BeforeValidator(_day)]
Formula = Annotated[Any, PlainValidator(_formula, json_schema_input_type=Any)]
"""A number, or the text of a formula. `config/binding` checks the text."""
RateOrFormula = Annotated[Any, PlainValidator(_rate_or_formula, json_schema_input_type=Any)]


def are_dates(edges: Sequence[object]) -> bool:
    return any(isinstance(edge, date) for edge in edges)


def _edges(value: Any) -> Any:
    if not isinstance(value, list) or not 0 < len(value) <= limits.BANDS:
        raise ValueError(f"give a list of 1 to {limits.BANDS:,} edges.")
    if all(map(is_number, value)):
        return [float(edge) for edge in value]
    if not all(isinstance(edge, date | str) for edge in value):
        raise ValueError("the edges must be all numbers or all dates.")
    return [_day(edge) for edge in value]


Edges = Annotated[Any, PlainValidator(_edges, json_schema_input_type=Any)]
"""Of bands: numbers, or dates."""


def formula_or(kind: Any) -> PlainValidator:
    """Text is a formula, and anything else must be of this kind."""
    adapter = TypeAdapter[Any](kind, config=ConfigDict(strict=True, allow_inf_nan=False))

    def validate(value: Any) -> Any:
        return value if isinstance(value, str) else adapter.validate_python(value)

    return PlainValidator(validate, json_schema_input_type=Any)


class RateFile(Section, RateSelection):
    path: PathOrUrl

    @property
    def name(self) -> str:
        """The path, and whatever else tells two tables in one file apart, such as the sheet."""
        given = self.model_dump(exclude={"path"}, exclude_defaults=True, by_alias=True)
        form = ", ".join(f"{key} {_shown(value)}" for key, value in given.items())
        return f"{self.path} ({form})" if form else self.path


def _shown(value: object) -> str:
    if isinstance(value, dict):
        return " and ".join(f"{key} = {_shown(item)}" for key, item in value.items())
    return " or ".join(value) if isinstance(value, list) else str(value)


class CurveFile(RateFile, CurveSelection):
    @model_validator(mode="after")
    def _known_columns(self) -> Self:
        for name in self.columns.keys() - {"maturity", "rate"}:
            raise ValueError(f"columns: a curve has no '{name}'. {nearest(name, ['maturity', 'rate'])}")
        return self


class TableFile(RateFile):
    by: Names = []
    meant_for: dict[str, Texts] = Field({}, alias="for")


class RateTable(RootModel[list[TableFile]]):
    """A table of qx: one file, or several that are each for some of the policies."""

    model_config = ConfigDict(frozen=True)

    @property
    def name(self) -> str:
        return " and ".join(part.name for part in self.root)

    @property
    def by(self) -> set[str]:
        """The columns that the valuation file says a policy's rows are picked by."""
        return {column for part in self.root for column in (*part.by, *part.meant_for)}

    @model_validator(mode="after")
    def _parts_differ(self) -> Self:
        if len(self.root) != 1 and not (self.root and all(part.meant_for for part in self.root)):
            raise ValueError('each table of a list must say whom it is for, as in for = { sex = "F" }.')
        if len({frozenset(part.meant_for) for part in self.root}) > 1:
            raise ValueError("for must name the same columns in each table of a list.")
        for name in {"age", "duration", "qx"} & self.root[0].meant_for.keys():
            raise ValueError(f"for takes a column of text such as sex, and not {name}.")
        return self


def _with_path(value: Any) -> Any:
    return {"path": value} if isinstance(value, str) else value


def _parts(value: Any) -> Any:
    return value if isinstance(value, RateTable) else [_with_path(part) for part in _listed(value)]


RatePath = Annotated[RateFile, BeforeValidator(_with_path)]
CurvePath = Annotated[CurveFile, BeforeValidator(_with_path)]
TablePath = Annotated[RateTable, BeforeValidator(_parts)]
