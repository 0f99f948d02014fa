"""The kinds of value that a valuation file holds, each with its own plain complaint."""

import math
from datetime import date, datetime
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, model_validator

from scaledflow.assets.config import limits
from scaledflow.estimators.errors import nearest


class Section(BaseModel):
    """A table of the valuation file. An unknown key is refused, with the nearest known one."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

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


def number_or(*words: str) -> PlainValidator:
    def validate(value: Any) -> Any:
        if is_number(value):
            return float(value)
        if value not in words:
            raise ValueError(f"{value!r} is not a number, nor {' or '.join(map(repr, words))}.")
        return value

    return PlainValidator(validate, json_schema_input_type=Any)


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
Rate = Annotated[float, BeforeValidator(_rate)]
Share = Annotated[float, BeforeValidator(_percent), Field(ge=0, le=1)]
Years = Annotated[float, Field(ge=0, le=limits.YEARS)]
Day = Annotated[date, BeforeValidator(_day)]
