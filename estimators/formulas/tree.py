"""A formula as a tree, and what can be told of it without running it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any


@dataclass(frozen=True)
class Node:
    """An operation on its `args`. Equal trees compare and hash alike, wherever they were written.

    The parser makes the leaves `number`, `name` and `text`. Binding turns the last two into `input`, `column`,
    `label` (the place of a text column's value in a list) and `equals`. `place` only names its argument.
    """

    op: str
    args: tuple["Node", ...] = ()
    value: Any = None
    at: int = field(default=0, compare=False)  # where it stands in its text

    def __add__(self, other: "Node | float") -> "Node":
        return self if other in (0, ZERO) else call("+", self, other)

    def __sub__(self, other: "Node | float") -> "Node":
        return call("-", self, other)

    def __mul__(self, other: "Node | float") -> "Node":
        return self if other in (1, ONE) else call("*", self, other)

    def __truediv__(self, other: "Node | float") -> "Node":
        return call("/", self, other)


def number(value: float) -> Node:
    return Node("number", value=float(value))


def column(name: str) -> Node:
    return Node("column", value=name)


def call(op: str, *args: Node | float, value: Any = None) -> Node:
    return Node(op, tuple(arg if isinstance(arg, Node) else number(arg) for arg in args), value)


def total(parts: Iterable[Node]) -> Node:
    first, *rest = list(parts) or [ZERO]
    return sum(rest, first)


ZERO, ONE, NEVER = number(0), number(1), number(float("inf"))

DURATION, IN_STATE, RESERVE, BENEFITS, FACTOR = (Node("input", value=n) for n in range(5))
INPUTS = (DURATION, IN_STATE, RESERVE, BENEFITS, FACTOR)
"""What changes along a policy: years since issue, years in the state, V*, V*+ and its factor."""

SOLVED = Node("solved")
"""The amount that equivalence gives the policy."""

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
STEPPING = (*COMPARISONS, "floor", "ceil", "band")


def walk(node: Node) -> Iterator[Node]:
    """Every node, each after its arguments."""
    for arg in node.args:
        yield from walk(arg)
    yield node


def rewrite(node: Node, change: Callable[[Node], Node | None]) -> Node:
    """The tree with each node replaced for which `change` gives another, from the top down."""
    changed = change(node)
    return replace(node, args=tuple(rewrite(arg, change) for arg in node.args)) if changed is None else changed


def substitute(node: Node, old: Node, new: Node) -> Node:
    return rewrite(node, lambda part: new if part == old else None)


def inputs_of(node: Node) -> set[Node]:
    return {part for part in walk(node) if part.op == "input"}


def is_stepwise(node: Node, clocks: Iterable[Node] = INPUTS) -> bool:
    """Whether it stands still between the points at which it jumps, as these clocks run and the others do not."""
    running = set(clocks)
    if not inputs_of(node) & running or (node.op in STEPPING and inputs_of(node) <= running):
        return True
    return node.op != "input" and all(is_stepwise(arg, running) for arg in node.args)


def is_linear(node: Node, clocks: Iterable[Node] = INPUTS) -> bool:
    """Whether it is a + b x in these inputs."""
    running = set(clocks)
    moving = [bool(inputs_of(arg) & running) for arg in node.args]
    if not any(moving):
        return True
    keeps = node.op in ("+", "-", "place", "finite") or (node.op == "*" and not all(moving))
    keeps |= (node.op == "/" and not moving[1]) or (node.op == "when" and not moving[0])
    return keeps and all(is_linear(arg, running) for arg in node.args)


def can_fail(node: Node) -> bool:
    """Whether it can give no number at some time, although all that is fixed for its policy is a number."""

    def risky(part: Node) -> bool:
        if part.op == "/":
            return part.args[1].op != "number" or not part.args[1].value
        return part.op in ("**", "log", "exp", "take", "force", "probability")

    return any(risky(part) and inputs_of(part) for part in walk(node))
