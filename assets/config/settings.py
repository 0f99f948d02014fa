"""The keys of a valuation file. docs/valuation-file.md describes each."""

import re
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from scaledflow.assets.config import limits
from scaledflow.assets.config.book_sections import BasisSection, LookupSection, ScenarioSection
from scaledflow.assets.config.fields import (
    CurvePath,
    Day,
    Edges,
    Formula,
    Names,
    Paths,
    Rate,
    RateOrFormula,
    RatePath,
    Section,
    Share,
    TablePath,
    Years,
    formula_or,
    is_number,
)
from scaledflow.assets.reading import Format

PER_YEAR = {"years": 1, "quarters": 4, "months": 12, "days": 365.25}
OwnYears = Annotated[Any, formula_or(Years | None)]


class Data(Section, Format):
    path: Paths = []
    database_env: str | None = None
    query: str | None = None
    layout: Literal["events", "spells", "census"]
    time_unit: Literal["years", "quarters", "months", "days"] = "years"
    columns: dict[str, str] = {}
    states: dict[str, str] = {}
    entered: dict[str, str] = {}
    happened: dict[str, str] = {}
    observed_from: Day | None = None
    ends: Literal["inclusive", "exclusive"] | None = None
    last_day: Names | None = None
    order: Literal["oldest first", "newest first"] | None = None
    zero: Literal["never", "issue"] | None = None
    whole_months: bool | None = None
    factor_unit: Literal["decimal", "per cent"] | None = None
    numbering: Literal["across files", "by file"] | None = None
    labels: Literal["loose", "exact"] | None = None
    accept: Names = []
    on_invalid: Literal["fail", "quarantine"] = "fail"
    max_rejected: Share = 0.1

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.database_env is None:
            if self.query:
                raise ValueError("query needs database_env, the environment variable with the database's address.")
        elif not re.fullmatch(r"[A-Za-z_]\w*", self.database_env):  # not repeated, for it may hold a password
            raise ValueError("database_env is the name of an environment variable. Put the address in that variable.")
        elif self.path or bool(self.table) == bool(self.query):
            raise ValueError("with database_env, give either table or query, and no path.")
        return self

    @property
    def places(self) -> list[str]:
        """The texts that say where the histories are. Each may hold the date."""
        return [self.query or self.table or ""] if self.database_env else self.path


class ModelSection(Section):
    initial: str
    transitions: dict[str, Names]
    scaled_states: Names = []
    factor: Formula = None
    term: Annotated[Any, formula_or(Annotated[Years, Field(gt=0)] | None)] = None

    @model_validator(mode="after")
    def _factor_fits(self) -> Self:
        if self.scaled_states and self.factor is None:
            raise ValueError('scaled_states needs a factor: "technical", "recorded", a number or a formula.')
        if not self.scaled_states and self.factor not in (None, "recorded", 1):
            raise ValueError("factor has nothing to scale. List the states under scaled_states.")
        return self


class MortalitySection(Section):
    a: Annotated[float, Field(ge=0)] | None = None
    b: Annotated[float, Field(ge=0)] | None = None
    c: Annotated[float, Field(gt=0, le=2)] | None = None
    table: TablePath | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if [value is None for value in (self.a, self.b, self.c)] != [self.table is not None] * 3:
            raise ValueError("give either a, b and c, or table.")
        return self


class TechnicalBasisSection(Section):
    interest: RateOrFormula = 0.0
    age: OwnYears = None
    end_age: Years | None = None
    death_state: str | None = None
    mortality: MortalitySection


class PaymentSection(Section):
    name: Annotated[str, Field(min_length=1)]
    state: Names = []
    origin: Names = Field([], alias="from")
    to: Names = []
    rate: Formula = None
    amount: Formula = None
    at: OwnYears = None
    start: OwnYears = None
    end: Annotated[Any, formula_or(Annotated[float, Field(ge=0)] | None)] = None
    per_year: Annotated[Any, formula_or(Annotated[int, Field(ge=1, le=366)] | None)] = None
    in_advance: bool = False
    scaled: bool = True
    technical: Formula = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        on_jump = bool(self.origin or self.to)
        if on_jump == bool(self.state) or bool(self.origin) != bool(self.to):
            raise ValueError("give either state, or both from and to.")
        if (self.rate is None) == (self.amount is None) or (on_jump and self.amount is None):
            raise ValueError("give an amount." if on_jump else "give either rate or amount.")
        if on_jump or self.rate is not None:
            if self.at is not None or self.per_year or self.in_advance:
                raise ValueError("at, per_year and in_advance belong to an amount paid in a state. Remove them.")
        elif (self.at is None) == (self.per_year is None):
            raise ValueError("an amount paid in a state needs either at (once) or per_year.")
        elif self.amount == "technical_reserve":
            raise ValueError('"technical_reserve" is paid on a jump. Give from and to instead of state.')
        if self.at is not None and (self.start is not None or self.end is not None):
            raise ValueError("a payment with at is made once. Remove start and end.")
        if is_number(self.end) and is_number(self.start or 0) and self.end <= (self.start or 0):
            raise ValueError("end must be after start.")
        return self


class ContractOverrides(Section):
    """Changes to the contract. A payment is matched by name; one with a new name is added."""

    factor: Formula = None
    technical_basis: dict[str, Any] = {}
    payments: list[dict[str, Any]] = []

    @model_validator(mode="after")
    def _not_recorded(self) -> Self:
        if self.factor == "recorded":
            raise ValueError('factor: "recorded" holds for all policies or for none. Set it under [model].')
        return self


class SegmentOverrides(ContractOverrides):
    where: Annotated[dict[str, Annotated[Names, BeforeValidator(lambda value: _as_text(value))]], Field(min_length=1)]


class Variant(ContractOverrides):
    name: Annotated[str, Field(min_length=1)]


class ValuationSection(Section):
    estimators: Names = ["saj"]
    horizon: Annotated[Years, Field(gt=0)] | None = None
    step: Annotated[Years, Field(gt=0)] = 1.0
    landmarks: Annotated[list[Years], Field(max_length=limits.LANDMARKS)] = [0.0]
    segment_by: Names = []
    bands: dict[str, Edges] = {}
    interest: Rate | None = None
    curve: CurvePath | None = None
    shifts: Annotated[list[Rate], Field(max_length=20)] = [-0.01, 0.01]
    in_force: bool = False
    tail: Literal["none", "technical"] = "none"
    thin: Annotated[int, Field(ge=1)] = 10
    standard_errors: bool = True
    bootstrap: Annotated[int, Field(ge=0, le=limits.REPLICATES)] = 0
    draws: Annotated[int, Field(ge=1, le=limits.REPLICATES)] = 1
    seed: Annotated[int, Field(ge=0)] = 1
    epsilon: Annotated[float, Field(ge=0, lt=1)] = 0.0
    study: Annotated[list[Day], Field(min_length=2, max_length=2)] | None = None
    approved_basis: RatePath | None = None
    backtest: Day | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.interest is not None and self.curve is not None:
            raise ValueError("give either interest or curve.")
        if self.study and self.study[0] >= self.study[1]:
            raise ValueError("study is a first date and a later one.")
        if 0 < self.bootstrap < 20:
            raise ValueError("bootstrap needs at least 20 replicates; 200 or more give steady intervals.")
        for key, listed in (("estimators", self.estimators), ("segment_by", self.segment_by)):
            if len(set(listed)) < len(listed):
                raise ValueError(f"{key} lists a name twice.")
        for column, edges in self.bands.items():
            if column not in self.segment_by or any(low >= high for low, high in pairwise(edges)):
                raise ValueError(f"the bands of '{column}' must rise, and segment_by must list that column.")
        return self


class ForcePiece(Section):
    after: Years
    force: Rate


def _pieces(value: Any) -> Any:
    return value if isinstance(value, list) else [{"after": 0, "force": value}]


class Forward(Section):
    force: dict[str, Annotated[list[ForcePiece], BeforeValidator(_pieces)]] = {}

    @model_validator(mode="after")
    def _pieces_rise(self) -> Self:
        for state, pieces in self.force.items():
            if not pieces or pieces[0].after != 0 or any(a.after >= b.after for a, b in pairwise(pieces)):
                raise ValueError(f"the forces of '{state}' must start with after = 0, and rise in after.")
        if len({piece.force for pieces in self.force.values() for piece in pieces}) > limits.FORCES:
            raise ValueError(f"the limit is {limits.FORCES} different forces.")
        return self


class ScheduleSection(Section):
    every: Literal["month", "quarter", "year"] = "month"
    start: Day | None = None
    settle_seconds: Annotated[float, Field(ge=0)] = 60.0


class Compute(Section):
    memory_limit: Annotated[str, Field(pattern=r"(?i)^\d+(\.\d+)? ?[KMGT]i?B$")] | None = None
    threads: Annotated[int, Field(ge=1)] | None = None
    workers: Annotated[int, Field(ge=1)] | None = None
    scheduler: str | None = None
    shards: Annotated[int, Field(ge=1, le=100_000)] | None = None

    @model_validator(mode="after")
    def _one_cluster(self) -> Self:
        if (self.workers and self.scheduler) or (self.shards and not (self.workers or self.scheduler)):
            raise ValueError("a cluster takes either workers or scheduler, and only a cluster has shards.")
        return self


class Settings(Section):
    title: str | None = None
    currency: Annotated[str, Field(max_length=12)] | None = None
    placeholder: str | None = None
    as_of: Day | None = None
    data: Data
    model: ModelSection
    technical_basis: TechnicalBasisSection | None = None
    payments: Annotated[list[PaymentSection], Field(max_length=limits.PAYMENTS)] = []
    lookups: dict[str, LookupSection] = {}
    basis: list[BasisSection] = []
    scenarios: Annotated[list[ScenarioSection], Field(max_length=limits.SCENARIOS)] = []
    segments: list[SegmentOverrides] = []
    variants: list[Variant] = []
    valuation: ValuationSection = ValuationSection()
    forward: Forward = Forward()
    schedule: ScheduleSection | None = None
    compute: Compute = Compute()

    @model_validator(mode="after")
    def _terms_name_segments(self) -> Self:
        for column in {column for terms in self.segments for column in terms.where} - {*self.valuation.segment_by}:
            raise ValueError(f"segments: where names '{column}'. Add it to segment_by under [valuation].")
        return self

    @model_validator(mode="after")
    def _basis_is_there(self) -> Self:
        section = self.valuation
        if not (section.estimators or self.basis):
            raise ValueError("valuation.estimators is empty, so nothing would be valued. List one, or add [[basis]].")
        projected = {"scenarios": self.scenarios, "backtest": section.backtest}
        for key, given in (projected | {"study": section.study, "approved_basis": section.approved_basis}).items():
            if given and not self.basis:
                raise ValueError(f"{key} needs a basis. Add a [[basis]] entry for each jump.")
            if given and key in projected and not section.in_force:
                raise ValueError(f"{key} is about the policies in force. Set in_force = true under [valuation].")
        if len({scenario.name for scenario in self.scenarios}) < len(self.scenarios):
            raise ValueError("two scenarios have one name. Rename one.")
        return self

    @model_validator(mode="after")
    def _factors_fit(self) -> Self:
        if not self.model.scaled_states and any(t.factor not in (None, 1) for t in (*self.segments, *self.variants)):
            raise ValueError(
                "the factor of a segment or variant has nothing to scale. Set scaled_states under [model]."
            )
        return self


def _as_text(value: Any) -> Any:
    """Segment values are text, but `age = 40` reads better than `age = "40"`."""
    if isinstance(value, list):
        return [_as_text(item) for item in value]
    return str(value) if is_number(value) else value
