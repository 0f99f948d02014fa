"""Why a formula has no value for a policy, in words."""

from typing import Any

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints
from scaledflow.estimators.formulas.columns import PolicyColumns
from scaledflow.estimators.formulas.program import value_of
from scaledflow.estimators.formulas.tree import DURATION, IN_STATE, Node, inputs_of


def causes(tree: Node, policies: PolicyColumns, inputs: Floats | None = None, place: str = "a formula") -> Any:
    """A fault as "kind: detail" for each of some policies for which the tree is NaN. Shape (policies,)."""
    found = np.full(len(policies), None, object)
    place = tree.value if tree.op == "place" else place
    for arg in tree.args:
        chosen = np.flatnonzero(np.isnan(value_of(arg, policies, inputs)) & np.equal(found, np.array(None)))
        if len(chosen):
            found[chosen] = causes(arg, policies[chosen], _some(inputs, chosen), place)
    if len(left := np.flatnonzero(np.equal(found, np.array(None)))):
        found[left] = _own_causes(tree, policies[left], _some(inputs, left), place)
    return found


def _some(inputs: Floats | None, chosen: Ints) -> Floats | None:
    return None if inputs is None else inputs[:, chosen]


def _own_causes(node: Node, policies: PolicyColumns, inputs: Floats | None, place: str) -> list[str]:
    """Where the node itself fails, although its arguments have values."""
    count = len(policies)
    if node.op in ("column", "equals"):
        name = node.value if node.op == "column" else node.value[0]
        return [f"blank in a formula: {place} needs '{name.lstrip('`')}', which is blank"] * count
    if node.op == "label":
        name, _, table = node.value
        codes, names = policies.labels[name]
        blank = f"blank in a formula: {place} needs '{name}', which is blank"
        return [f"no row in a table: {table} lacks the {name} '{names[n]}'" if n >= 0 else blank for n in codes]
    if node == IN_STATE:
        return [f"unknown time in state: {place} reads in_state, and the entry into the state is not recorded"] * count
    if node.op in ("input", "solved"):
        return [f"formula without a value: {place} needs a technical reserve, and there is none"] * count
    if node.op == "take":
        keys = zip(*(value_of(key, policies, inputs).tolist() for _, key in node.value.by), strict=True)
        wanted = [" and ".join(f"{n} {v:.4g}" for (n, _), v in zip(node.value.by, row, strict=True)) for row in keys]
        return [f"no row in a table: {node.value.name} has none for {row}" for row in wanted or ["this policy"] * count]
    when = [""] * count
    if inputs is not None and inputs_of(node):
        when = [f" at {time:.4g} years" for time in inputs[DURATION.value].tolist()]
    if node.op in ("force", "probability"):
        given = value_of(node.args[0], policies, inputs).tolist()
        kind = ("impossible force or probability", "negative force or factor")
        return [f"{kind[value < 0]}: {place} is {value:.4g}{at}" for value, at in zip(given, when, strict=True)]
    how = {"/": "divides by zero", "log": "takes the log of a number that is not above 0"}
    return [f"formula without a value: {place} {how.get(node.op, 'is not finite')}{at}" for at in when]
