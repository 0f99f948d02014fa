"""The keys of a valuation file for a book on its own terms. docs/book.md describes each."""

from itertools import pairwise
from pathlib import PurePath
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from scaledflow.assets.config.fields import CurvePath, Edges, Formula, Names, Rate, RateFile, Section, Share, TablePath


class LookupSection(RateFile):
    by: Annotated[Names, Field(min_length=1)]


class BasisSection(Section):
    origin: Annotated[Names, Field(min_length=1)] = Field(alias="from")
    to: str
    table: TablePath | None = None
    force: Formula = None
    probability: Formula = None
    times: Formula = None
    age: Formula = None
    start: Formula = None
    end: Formula = None
    estimate_by: Names | None = None
    bands: dict[str, Edges] = {}
    weight: Literal["amounts", "policies"] = "amounts"
    full_credibility: Annotated[float, Field(gt=0)] | None = None

    @property
    def name(self) -> str:
        return f"the basis from {'+'.join(self.origin)} to {self.to}"

    @property
    def has_base(self) -> bool:
        return any(base is not None for base in (self.table, self.force, self.probability))

    @property
    def used_as(self) -> str:
        """What a ratio of this entry means, so that an approved one is not put to another use."""
        table = self.table and " and ".join(PurePath(part.path).name for part in self.table.root)
        given = {"table": table, "force": self.force, "probability": self.probability, "times": self.times}
        base = ", ".join(f"{key} {value}" for key, value in (given | {"age": self.age}).items() if value is not None)
        by = f", by {' and '.join(self.estimate_by)}" if self.estimate_by else ""
        return (f"a ratio to {base}" if base else "a force") + by

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(base is not None for base in (self.table, self.force, self.probability)) > 1:
            raise ValueError("give only one of table, force and probability.")
        if self.estimate_by is None and not self.has_base and self.times is None:
            raise ValueError("give a table, force or probability, or estimate_by = [] to take it from the histories.")
        if self.estimate_by is None and self.full_credibility:
            raise ValueError("full_credibility weighs an estimate. Add estimate_by, or remove it.")
        for key, listed in (("from", self.origin), ("estimate_by", self.estimate_by or [])):
            if len(set(listed)) < len(listed):
                raise ValueError(f"{key} lists a name twice.")
        for name, edges in self.bands.items():
            if name not in (self.estimate_by or ()) or any(low >= high for low, high in pairwise(edges)):
                raise ValueError(f"the bands of '{name}' must rise, and estimate_by must list it.")
        if isinstance(self.start, float) and isinstance(self.end, float) and self.end <= self.start:
            raise ValueError("end must be after start.")
        return self


class ForceStress(Section):
    origin: Names = Field([], alias="from")
    to: Annotated[Names, Field(min_length=1)]
    times: Formula = 1.0
    plus: Formula = 0.0
    on: Literal["force", "probability"] | None = None


class PaymentStress(Section):
    name: Annotated[Names, Field(min_length=1)]
    times: Formula


class AtOnce(Section):
    origin: Names = Field([], alias="from")
    to: str
    share: Share


class ScenarioSection(Section):
    name: Annotated[str, Field(min_length=1)]
    forces: list[ForceStress] = []
    on: Literal["force", "probability"] = "force"
    payments: list[PaymentStress] = []
    shift: Rate = 0.0
    curve: CurvePath | None = None
    at_once: AtOnce | None = None
    only_if_worse: bool = False

    @model_validator(mode="after")
    def _one_interest(self) -> Self:
        if self.shift and self.curve:
            raise ValueError("give either shift or curve.")
        return self
