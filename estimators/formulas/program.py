"""From trees to the machine's code. Whatever is fixed for a policy is worked out once, and not at each time."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import TypeVar

import numpy as np

from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.formulas import machine as ops
from scaledflow.estimators.formulas.columns import PolicyColumns
from scaledflow.estimators.formulas.machine import BLOCK, OPS, Machine, evaluate_into
from scaledflow.estimators.formulas.tree import (
    BENEFITS,
    COMPARISONS,
    DURATION,
    IN_STATE,
    INPUTS,
    RESERVE,
    SOLVED,
    ZERO,
    Node,
    call,
    inputs_of,
    is_linear,
    is_stepwise,
    rewrite,
    walk,
)
from scaledflow.estimators.scratch import with_scratch

_Value = TypeVar("_Value")
_LEAVES = ("column", "equals", "label")


class Program:
    """Gathers the formulas that a kernel will run. Each is known to the kernel by the number that `add` gives."""

    def __init__(self, hoists: bool = True) -> None:
        self._hoists, self._depth = hoists, 1
        self._code: list[tuple[int, int, int]] = []
        self._pool: list[float] = []
        self._formulas: list[tuple[int, int, int, int, int]] = []
        self._switches: list[tuple[int, int, int, int]] = []
        self._added: dict[Node, int] = {}
        self._own: dict[Node, int] = {SOLVED: 0}

    def add(self, tree: Node) -> int:
        if tree not in self._added:
            start = len(self._code)
            self._emit(tree, 1)
            self._added[tree] = len(self._formulas)
            self._formulas.append((start, len(self._code), 0, 0, _bits([tree])))
        return self._added[tree]

    def fixed(self, tree: Node) -> int:
        """The place in `Machine.own` of a formula that reads no clock."""
        return self._own.setdefault(tree, len(self._own))

    def breaks(self, trees: Iterable[Node], clocks: Iterable[Node] = INPUTS) -> int:
        """A number that stands for all the points at which these formulas jump or bend, by these inputs alone."""
        allowed = set(clocks)
        found = [s for s in dict.fromkeys(s for tree in trees for s in _switches(tree)) if inputs_of(s[0]) <= allowed]
        rows = [(self.add(tree), linear, *self._store(levels)) for tree, linear, levels in found]
        self._formulas.append((0, 0, len(self._switches), len(self._switches) + len(rows), _bits(s[0] for s in found)))
        self._switches += rows
        return len(self._formulas) - 1

    def machine(self) -> Machine:
        """One for each thread. `running` gives it scratch."""
        code, formulas, switches = (
            np.array(rows, np.int64).reshape(-1, width)
            for rows, width in ((self._code, 3), (self._formulas, 5), (self._switches, 4))
        )
        pool = np.array(self._pool, float)
        own, stack = np.zeros(len(self._own)), np.zeros((self._depth, BLOCK))
        return Machine(code, pool, formulas, switches, own, stack, np.empty(0, np.int64))

    def places_read(self, formulas: Iterable[int]) -> set[int]:
        """The places in `Machine.own` that some formulas, or breaks, read."""
        found = set[int]()
        for first, end, first_switch, end_switch, _ in (self._formulas[formula] for formula in formulas):
            found |= {place for op, place, _ in self._code[first:end] if op == ops.OWN}
            found |= self.places_read(switch[0] for switch in self._switches[first_switch:end_switch])
        return found

    def fixed_parts(self) -> list[Node]:
        return list(self._own)[1:]

    def own(self, policies: PolicyColumns) -> Floats:
        """`Machine.own` for each policy. Shape (policies, fixed values)."""
        own = np.zeros((len(policies), len(self._own)))
        for place, tree in enumerate(self.fixed_parts(), 1):
            own[:, place] = value_of(tree, policies)
        return own

    def _emit(self, node: Node, depth: int) -> None:
        self._depth = max(self._depth, depth)
        if node.op == "number":
            self._code.append((ops.NUMBER, *self._store((node.value,))))
        elif node.op == "input":
            self._code.append((ops.INPUT, node.value, 0))
        elif node == SOLVED or (self._hoists and is_fixed(node)):
            self._code.append((ops.OWN, self.fixed(node), 0))
        elif node.op == "place":
            self._emit(node.args[0], depth)
        elif node.op == "**" and node.args[0].op == "number" and node.args[0].value > 0 and self._hoists:
            self._emit(call("exp", node.args[1] * math.log(node.args[0].value)), depth)
        else:
            args = node.args[::-1] if node.op in ("+", "*") and is_fixed(node.args[0]) else node.args
            for n, arg in enumerate(args):
                self._emit(arg, depth + n)
            op = ops.YEARS if node.op == "band" and _are_years(node.value) else OPS.index(node.op)
            self._code.append((op, *self._store(node.value if node.op in ("band", "take") else ())))

    def _store(self, values: Iterable[float]) -> tuple[int, int]:
        start = len(self._pool)
        self._pool.extend(values)
        return start, len(self._pool)


def running(machine: Machine, work: Callable[[Machine], _Value]) -> _Value:
    """Work on a machine with as much scratch as it takes. It may be started again, so it makes its own results."""
    return with_scratch(lambda scratch: work(machine._replace(scratch=scratch)))


def is_fixed(tree: Node) -> bool:
    """Whether the policy's columns alone give its value."""
    return not any(part.op in ("input", "solved") for part in walk(tree))


def value_of(tree: Node, policies: PolicyColumns, inputs: Floats | None = None) -> Floats:
    """A formula for each policy, shape (policies,). `inputs` has a row for each of INPUTS, and one for SOLVED."""
    if tree.op == "number":
        return np.full(len(policies), tree.value)
    if tree.op in _LEAVES:
        return policies.read(tree)
    machine, leaves = _by_policy(tree)
    rows, values = np.empty((len(INPUTS) + 1 + len(leaves), len(policies))), np.empty(len(policies))
    if inputs is not None:  # rows that are never touched take no memory
        rows[: len(inputs)] = inputs
    for row, leaf in zip(rows[len(INPUTS) + 1 :], leaves, strict=True):
        row[:] = policies.read(leaf)
    evaluate_into(machine._replace(stack=np.empty_like(machine.stack)), 0, rows, values)
    return values


@lru_cache(maxsize=256)
def _by_policy(tree: Node) -> tuple[Machine, list[Node]]:
    """A machine for this one formula, whose inputs are INPUTS, SOLVED, and then the leaves that come with it."""
    leaves = list(dict.fromkeys(part for part in walk(tree) if part.op in _LEAVES))
    as_input = {leaf: Node("input", value=n) for n, leaf in enumerate([SOLVED, *leaves], len(INPUTS))}
    program = Program(hoists=False)
    program.add(rewrite(tree, as_input.get))
    return program.machine(), leaves


def _are_years(edges: Sequence[float]) -> bool:
    return len(edges) > 0 and edges[0] % 1 == 0 and all(b == a + 1 for a, b in pairwise(edges))


def _bits(trees: Iterable[Node]) -> int:
    return sum(1 << part.value for part in {part for tree in trees for part in inputs_of(tree)} if part in INPUTS)


def _switches(tree: Node) -> Iterator[tuple[Node, bool, tuple[float, ...]]]:
    """What makes a formula jump or bend, inner ones first.

    A linear one comes with the levels that it crosses, or with none for every whole number. Any other is a formula
    that changes its value just there.
    """
    levels: tuple[float, ...]
    for node in walk(tree):
        if node.op in (*COMPARISONS, "min", "max"):
            if node.op not in COMPARISONS and inputs_of(node) & {RESERVE, BENEFITS}:
                continue  # a mere bend costs less precision than finding it costs time
            if node.args == (BENEFITS, ZERO):
                continue  # V*+ is never below 0, so no change would be found
            gap, levels, stepping = node.args[0] - node.args[1], (0.0,), call("<", *node.args)
        elif node.op in ("floor", "ceil", "band"):
            gap, levels, stepping = node.args[0], node.value or (), node
        else:
            continue
        if not is_stepwise(gap):
            by_clocks = is_linear(gap) and inputs_of(gap) <= {DURATION, IN_STATE}
            yield (gap, True, levels) if by_clocks else (stepping, False, ())
