"""From the sections that make a contract to each policy's own terms."""

from typing import Literal

from scaledflow.assets.config.binding.names import Names
from scaledflow.assets.config.settings import PaymentSection, TechnicalBasisSection
from scaledflow.assets.config.valuation_file import blamed_on
from scaledflow.assets.config.wording import NO_DEATH_STATE, Wording, check_wording, jumps_of
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.formulas.columns import AGE
from scaledflow.estimators.formulas.lookups import table_end
from scaledflow.estimators.formulas.tree import (
    DURATION,
    NEVER,
    RESERVE,
    SOLVED,
    ZERO,
    Node,
    call,
    inputs_of,
    number,
    walk,
)
from scaledflow.estimators.model import Model
from scaledflow.estimators.terms.contract import (
    JUMP,
    LUMP,
    RATE,
    TECHNICAL_FACTOR,
    OwnContract,
    OwnPayment,
    OwnTechnicalBasis,
)
from scaledflow.estimators.terms.technical import reads_technical_basis

_LAST_AGE, _MAKEHAM_END_AGE = 130, 120


def age_at_issue(wording: Wording, names: Names) -> Node | None:
    """The formula for a policy's age where the data have none: that of the technical basis."""
    basis = wording.technical_basis
    if names.age_column or basis is None or basis.age is None:
        return None
    return names.bind(basis.age, "technical_basis.age")


def own_contract(wording: Wording, model: Model, names: Names, whole: bool = True) -> OwnContract:
    """Unless it is `whole`, a [[segments]] entry may yet give what the wording lacks."""
    check_wording(wording)
    payments = tuple(_payment(section, model, names) for section in wording.payments)
    solved = [payment.name for payment in payments if SOLVED in (*walk(payment.amount), *walk(payment.technical))]
    if whole and len(solved) > 1:
        raise InputError(f"Only one payment can be \"equivalence\", but '{solved[0]}' and '{solved[1]}' are.")
    given = names.settings.model.term
    term = NEVER if given is None else names.bind(given, "model.term")
    factor: Node | Literal["recorded"] = TECHNICAL_FACTOR if wording.factor == "technical" else "recorded"
    if wording.factor not in ("recorded", "technical"):
        factor = checked("force", names.bind(wording.factor, "model.factor", "clocks"))

    basis = _technical_basis(wording.technical_basis, model, names, term) if wording.technical_basis else None
    if (
        whole
        and not basis
        and (solved or factor == TECHNICAL_FACTOR or reads_technical_basis(*(p.amount for p in payments)))
    ):
        raise InputError('"technical", "technical_reserve" and "equivalence" need a [technical_basis]. Add one.')
    sums = (p for p in payments if any(j == 0 for j, _ in p.jumps) and RESERVE not in inputs_of(p.technical))
    if whole and basis and basis.death_state is None and any(payment.technical != ZERO for payment in sums):
        raise InputError(f"technical_basis: {NO_DEATH_STATE}")

    is_open = term == NEVER and any(payment.last_time == NEVER for payment in payments)
    knows_age = is_open and (names.age_column or age_at_issue(wording, names))
    last = number(_LAST_AGE) - names.number("age") if knows_age else number(_LAST_AGE)
    return OwnContract(model, payments, factor, term, last, basis)


def checked(op: str, tree: Node) -> Node:
    """A bound formula under a check, which names its place where it fails."""
    if tree.op == "number" and op != "probability":
        return tree
    return call("place", call(op, *tree.args), value=tree.value) if tree.op == "place" else call(op, tree)


def _payment(section: PaymentSection, model: Model, names: Names) -> OwnPayment:
    place = f"payment '{section.name}'"

    def amount(given: str | float, key: str) -> Node:
        return SOLVED if given == "equivalence" else checked("finite", names.bind(given, f"{place}: {key}", "reserve"))

    def time(key: str, default: Node) -> Node:
        given = getattr(section, key)
        return default if given is None else names.bind(given, f"{place}: {key}")

    with blamed_on(place):
        jumps, states = jumps_of(section, model), tuple(map(model.index, section.state))
    paid = amount(section.amount, "amount") if section.rate is None else amount(section.rate, "rate")
    assumed = paid if section.scaled or paid == SOLVED else ZERO
    return OwnPayment(
        name=section.name,
        kind=JUMP if jumps else LUMP if section.rate is None else RATE,
        amount=paid,
        technical=assumed if section.technical is None else amount(section.technical, "technical"),
        states=tuple(dict.fromkeys(states)),
        jumps=jumps,
        start=time("at", time("start", ZERO)),
        end=time("end", NEVER),
        per_year=time("per_year", ZERO),
        in_advance=section.in_advance,
        scaled=section.scaled,
    )


def _technical_basis(section: TechnicalBasisSection, model: Model, names: Names, term: Node) -> OwnTechnicalBasis:
    names = names.aged(AGE if section.age is None else names.bind(section.age, "technical_basis.age"))
    interest, law, past_table = names.bind(section.interest, "technical_basis.interest"), section.mortality, ZERO
    with blamed_on("technical_basis"):
        age, end_age = names.number("age"), number(_MAKEHAM_END_AGE)
        if law.table:
            force, past_table = names.mortality(law.table)
            end_age = table_end(names.tables[law.table.name], by_labels=False)
        else:
            force = number(law.a or 0) + call("**", law.c or 1, DURATION + age) * (law.b or 0)
        death_state = None if section.death_state is None else model.index(section.death_state)
    if section.end_age is not None:
        end = call("min", term, number(section.end_age) - age)
    else:
        end = end_age - age if term == NEVER else term
    return OwnTechnicalBasis(interest, force, end, death_state, past_table)
