"""From the sections of a valuation file to contracts, with the changes that segments and variants make."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from scaledflow.assets.config import limits
from scaledflow.assets.config.fields import RateFile, RateTable
from scaledflow.assets.config.settings import (
    ContractOverrides,
    MortalitySection,
    PaymentSection,
    Settings,
    TechnicalBasisSection,
)
from scaledflow.assets.config.valuation_file import blamed_on, parse
from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.contracts.mortality import LifeTable, Makeham, Mortality
from scaledflow.estimators.contracts.payments import Payment
from scaledflow.estimators.contracts.technical import TechnicalBasis
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.model import Model

NO_DEATH_STATE = "death_state is missing, so the death benefit is not known. Name the state that death leads to."
_EITHER_OR = ({"rate", "amount"}, {"at", "per_year"})


@dataclass(frozen=True)
class Wording:
    """The sections that make one contract."""

    factor: Any
    technical_basis: TechnicalBasisSection | None
    payments: tuple[PaymentSection, ...]

    @classmethod
    def of(cls, settings: Settings, changes: Sequence[ContractOverrides] = ()) -> "Wording":
        factor = settings.model.factor
        wording = cls(1.0 if factor is None else factor, settings.technical_basis, tuple(settings.payments))
        for terms in changes:
            wording = wording.changed(terms)
        return wording

    @property
    def is_own(self) -> bool:
        """Whether each policy has terms of its own, so that no one contract stands for them all."""
        basis = self.technical_basis
        plain = [self.factor if self.factor not in ("technical", "recorded") else None]
        plain += [basis.interest, "age" if basis.age is None else basis.age] if basis else []
        for p in self.payments:
            plain += [p.at, p.start, p.end, p.per_year, p.rate if p.rate != "equivalence" else None]
            plain += [p.amount if p.amount not in ("equivalence", "technical_reserve") else None]
        unlike = any(not p.scaled or p.technical is not None for p in self.payments)
        unlike |= bool(basis and basis.mortality.table and basis.mortality.table.by)
        return unlike or any(isinstance(value, str) for value in plain)

    def changed(self, terms: ContractOverrides) -> "Wording":
        wording = self
        if terms.factor is not None:
            if self.factor == "recorded":
                raise InputError("factor: the factors are recorded in the data, so other terms cannot change them.")
            wording = replace(wording, factor=terms.factor)
        if terms.technical_basis:
            with blamed_on("technical_basis"):
                wording = replace(
                    wording,
                    technical_basis=parse(TechnicalBasisSection, _given(self.technical_basis) | terms.technical_basis),
                )
        payments = {payment.name: payment for payment in self.payments}
        for change in terms.payments:
            name = str(change.get("name"))
            replaced = {key for pair in _EITHER_OR if pair & change.keys() for key in pair}
            kept = {key: value for key, value in _given(payments.get(name)).items() if key not in replaced}
            with blamed_on(f"payment '{name}'" if name in payments else f"new payment '{name}'"):
                payments[name] = parse(PaymentSection, kept | change)
        return replace(wording, payments=tuple(payments.values())) if terms.payments else wording


def technical_tables(settings: Settings) -> Iterator[RateTable]:
    """Every mortality table that the contract, a segment or a variant names."""
    laws = [settings.technical_basis.mortality] if settings.technical_basis else []
    for terms in (*settings.segments, *settings.variants):
        if isinstance(law := terms.technical_basis.get("mortality"), dict):
            with blamed_on("technical_basis.mortality"):
                laws.append(parse(MortalitySection, law))
    return (law.table for law in laws if law.table)


def rate_tables(settings: Settings) -> dict[str, RateTable]:
    """Every table of rates by its name, of the technical basis or of an entry of the basis."""
    listed = (*technical_tables(settings), *(entry.table for entry in settings.basis if entry.table))
    return {table.name: table for table in listed}


def rate_table_files(settings: Settings) -> list[RateFile]:
    return [part for table in rate_tables(settings).values() for part in table.root]


def wordings(settings: Settings) -> Iterator[Wording]:
    """The contract, and what each [[segments]] entry makes of it alone and after those before it."""
    yield (plain := Wording.of(settings))
    in_turn = plain
    for terms in settings.segments:
        with suppress(InputError):  # it may need an earlier entry; the step that builds the contract will say
            yield plain.changed(terms)
        with suppress(InputError):
            yield (in_turn := in_turn.changed(terms))


def has_own_terms(settings: Settings) -> bool:
    """Whether each policy has terms of its own, so that no one contract stands for its segment."""
    return _has_own_terms(_Same(settings))


class _Same:
    """Settings hold lists, and so cannot be hashed by value."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    def __hash__(self) -> int:
        return id(self.settings)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.settings is self.settings


@lru_cache(maxsize=8)  # every step asks, and a file may have thousands of [[segments]]
def _has_own_terms(key: _Same) -> bool:
    return key.settings.model.term is not None or any(wording.is_own for wording in wordings(key.settings))


def is_book(settings: Settings) -> bool:
    """Whether formulas are run: for terms of each policy's own, or for a basis."""
    return bool(settings.basis) or has_own_terms(settings)


def contract_settings(settings: Settings) -> object:
    given = [terms.model_dump(exclude_unset=True) for terms in settings.segments]
    return settings.model.factor, settings.model.term, settings.technical_basis, settings.payments, given


def check_wording(wording: Wording) -> None:
    names = [payment.name for payment in wording.payments]
    for name in names:
        if name == "total" or names.count(name) > 1:
            raise InputError(f"payment '{name}': each payment needs a name of its own, and 'total' is taken.")
    if isinstance(wording.factor, float) and wording.factor < 0:
        raise InputError(f"factor: {wording.factor} is negative. A factor is 0 or more.")


def jumps_of(section: PaymentSection, model: Model) -> tuple[tuple[int, int], ...]:
    pairs = {(model.index(j), model.index(k)) for j in section.origin for k in section.to}
    jumps = tuple(jump for jump in model.transitions if jump in pairs)
    if pairs and not jumps:
        raise InputError("the model has no such transition. Add it under transitions, or change from and to.")
    return jumps


def build_contract(wording: Wording, model: Model, tables: Mapping[str, LifeTable], years: float) -> Contract:
    """`tables` go by `RateTable.name` or by `select_name`. `years` is the longest span that will be valued."""
    if wording.is_own:
        raise InputError("a formula gives each policy its own terms, and this needs one contract for all.")
    check_wording(wording)
    payments = []
    for section in wording.payments:
        with blamed_on(f"payment '{section.name}'"):
            payments.append(_payment(section, model))
    dates = sum((p.per_year or 0) * max(min(p.end, years) - p.start, 0) for p in payments)
    if dates > limits.PAYMENT_DATES:
        raise InputError(f"{dates:,.0f} payment dates are more than the limit of {limits.PAYMENT_DATES:,}. Use a rate.")
    with blamed_on("technical_basis"):
        basis = _basis(wording.technical_basis, model, payments, tables) if wording.technical_basis else None
    return Contract(model, payments, wording.factor, basis)


def _given(section: TechnicalBasisSection | PaymentSection | None) -> dict[str, Any]:
    return section.model_dump(by_alias=True, exclude_unset=True) if section else {}


def _payment(section: PaymentSection, model: Model) -> Payment:
    jumps = jumps_of(section, model)
    return Payment(
        name=section.name,
        kind="jump" if jumps else "lump" if section.rate is None else "rate",
        amount=section.amount if section.rate is None else section.rate,
        states=tuple(map(model.index, section.state)),
        jumps=jumps,
        start=section.at or section.start or 0.0,
        end=math.inf if section.end is None else section.end,
        per_year=section.per_year,
        in_advance=section.in_advance,
    )


def select_name(name: str, age: float) -> str:
    """Of the line that a select table has for one age at issue."""
    return f"{name} from age {age:.12g}"


def _life_table(name: str, age: float, tables: Mapping[str, LifeTable]) -> LifeTable:
    if found := tables.get(name) or tables.get(select_name(name, age)):
        return found
    remedy = (
        'For an age that is not whole, set by = ["duration"] beside path' if age % 1 else "Extend it, or change age"
    )
    raise InputError(f"{name} has no select rates for the age {age:g} at issue. {remedy}.")


def _basis(
    section: TechnicalBasisSection, model: Model, payments: Sequence[Payment], tables: Mapping[str, LifeTable]
) -> TechnicalBasis:
    law = section.mortality
    mortality: Mortality
    if law.table:
        mortality = table = _life_table(law.table.name, section.age, tables)
        table_end = table.first_age + len(table.qx)
        end_age = section.end_age or table_end
        if section.age < table.first_age or (end_age > table_end and table.qx[-1] < 1):
            raise InputError(
                f"{law.table.name} covers the ages {table.first_age} to {table_end - 1}, but the basis runs from "
                f"{section.age:g} to {end_age:g}. Extend the table, or change age and end_age."
            )
    else:
        mortality, end_age = Makeham(law.a or 0.0, law.b or 0.0, law.c or 1.0), section.end_age or 120.0
    if end_age <= section.age:
        raise InputError("end_age must be above age.")
    if section.death_state is None and any(
        j == 0 and p.amount != "technical_reserve" for p in payments for j, _ in p.jumps
    ):
        raise InputError(NO_DEATH_STATE)
    death_state = None if section.death_state is None else model.index(section.death_state)
    return TechnicalBasis(section.interest, section.age, end_age, mortality, death_state)
