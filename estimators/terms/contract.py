"""A contract whose terms are formulas, so that they differ from policy to policy."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Literal, NamedTuple

from scaledflow.estimators.formulas.columns import SIZE
from scaledflow.estimators.formulas.tree import (
    BENEFITS,
    DURATION,
    FACTOR,
    NEVER,
    ONE,
    RESERVE,
    ZERO,
    Node,
    call,
    inputs_of,
    is_linear,
    substitute,
)
from scaledflow.estimators.model import Model

RATE, LUMP, JUMP = range(3)

TECHNICAL_FACTOR = call("when", call(">", BENEFITS, 0), RESERVE / BENEFITS) + call("<=", BENEFITS, 0)
"""V* / V*+, and 1 where no benefit remains."""


@dataclass(frozen=True)
class OwnPayment:
    """A RATE a year or a LUMP sum to those in some states, or a sum on a JUMP. Its times read no clock."""

    name: str
    kind: int
    amount: Node  # with RESERVE for "technical_reserve", and SOLVED for "equivalence"
    technical: Node  # what the technical basis assumes in its place
    states: tuple[int, ...] = ()
    jumps: tuple[tuple[int, int], ...] = ()
    start: Node = ZERO
    end: Node = NEVER
    per_year: Node = ZERO  # a lump sum with 0 is paid once, at `start`
    in_advance: bool = False
    scaled: bool = True

    def while_it_runs(self, amount: Node) -> Node:
        """A lump sum has its dates instead."""
        return amount if self.kind == LUMP else within(self.start, self.end, amount)

    def falls_due(self, term: Node) -> Node:
        """Whether it can, at least once."""
        if self.kind == LUMP and self.per_year == ZERO:
            return call("<" if self.in_advance else "<=", self.start, term)
        end = call("min", self.end, term)
        if self.kind == LUMP and not self.in_advance:
            return call("<=", self.start + ONE / self.per_year, end)
        return call("<", self.start, end)

    @property
    def last_time(self) -> Node:
        return self.start if self.kind == LUMP and self.per_year == ZERO else self.end


@dataclass(frozen=True)
class OwnTechnicalBasis:
    interest: Node  # annual effective
    force: Node  # of mortality
    end: Node  # the duration after which nothing has a technical value
    death_state: int | None
    past_table: Node = ZERO  # whether the policy lives on past the last age of its table


class Line(NamedTuple):
    """A payment in one state, or on one jump from it. `amount` is 0 while a rate or a sum on a jump does not run."""

    number: int  # of the payment
    payment: OwnPayment
    state: int
    target: int | None
    amount: Node
    scaled: bool  # per unit of H, which on a jump is that after it; otherwise for each policy


@dataclass(frozen=True)
class OwnContract:
    model: Model
    payments: tuple[OwnPayment, ...]
    factor: Node | Literal["recorded"] = ONE  # at exercise
    term: Node = NEVER
    last_duration: Node = NEVER  # where a contract without a term ends at the latest
    technical_basis: OwnTechnicalBasis | None = None

    @cached_property
    def lines(self) -> tuple[Line, ...]:
        found = []
        for number, payment in enumerate(self.payments):
            for state, target in [*((state, None) for state in payment.states), *payment.jumps]:
                reserve = BENEFITS if self.model.scaled[state] else RESERVE
                for amount, scaled in self._parts(payment, target):
                    running = payment.while_it_runs(substitute(amount, RESERVE, reserve))
                    found.append(Line(number, payment, state, target, running, scaled))
        return tuple(found)

    @property
    def trees(self) -> Iterator[Node]:
        """Every formula of the contract."""
        yield from (self.end, self.factor if isinstance(self.factor, Node) else ONE)
        for payment in self.payments:
            yield from (payment.amount, payment.technical, payment.start, payment.end, payment.per_year)

    @cached_property
    def end(self) -> Node:
        """The duration at which the contract ends: its term, or else its last payment."""
        if self.term != NEVER:
            return self.term
        basis = self.technical_basis
        ends = [payment.last_time for payment in self.payments if not (basis and _is_share_of_reserve(payment.amount))]
        return call("min", latest(ends), self.last_duration)

    def end_in(self, state: int) -> Node:
        """Up to when a policy in a state is in force. In an absorbing one, that is while payments are to come."""
        if self.model.transient[state]:
            return self.term
        return call("min", self.end, latest([p.last_time for p in self.payments if state in p.states]))

    def _parts(self, payment: OwnPayment, target: int | None) -> Iterator[tuple[Node, bool]]:
        """In a payment that is not scaled, "technical_reserve" is the whole reserve: H times that of a unit."""
        amount = payment.amount
        keeps_h = target is None or (not self.model.transient[target] and self.factor != "recorded")
        if payment.scaled or RESERVE not in inputs_of(amount):
            yield amount, payment.scaled
        elif keeps_h and is_linear(amount, [RESERVE]):
            fixed = substitute(amount, RESERVE, ZERO)
            yield fixed, False
            yield amount - fixed, True
        else:
            yield substitute(amount, RESERVE, RESERVE * SIZE * FACTOR), False


def payment_names(contracts: Iterable[OwnContract]) -> list[str]:
    return list(dict.fromkeys(payment.name for contract in contracts for payment in contract.payments))


def within(start: Node, end: Node, value: Node) -> Node:
    """The value on [start, end), and 0 elsewhere."""
    value = value if start == ZERO else call("when", call(">=", DURATION, start), value)
    return value if end == NEVER else call("when", call("<", DURATION, end), value)


def latest(times: list[Node]) -> Node:
    return reduce(lambda first, second: call("max", first, second), dict.fromkeys(times), ZERO)


def _is_share_of_reserve(amount: Node) -> bool:
    """Such a payment ends with the payments that the reserve is for."""
    if amount.op in ("place", "finite", "*"):
        return any(map(_is_share_of_reserve, amount.args))
    if amount.op in ("min", "max"):
        return all(arg == ZERO or _is_share_of_reserve(arg) for arg in amount.args)
    return amount == RESERVE
