"""Formulas, and where along a clock they jump or bend."""

import ast
import operator
from functools import cache, reduce

import numpy as np

OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
FUNCTIONS = {
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "floor": np.floor,
    "ceil": np.ceil,
    "exp": np.exp,
    "log": np.log,
}


@cache
def tree(formula):
    return ast.parse(str(formula), mode="eval").body


def names_in(formula):
    return {node.id for node in ast.walk(tree(formula)) if isinstance(node, ast.Name)} - FUNCTIONS.keys()


def evaluate(formula, name, choices=None):
    """`name` gives each name's value, which may be an array. `choices` collects the branch taken at each fork."""
    choices = [] if choices is None else choices

    def walk(node):
        match node:
            case ast.Constant(value):
                return value if isinstance(value, str) else float(value)
            case ast.Name(word):
                return name(word)
            case ast.UnaryOp(sign, operand):
                return OPERATORS[type(sign)](walk(operand))
            case ast.BinOp(left, sign, right):
                return OPERATORS[type(sign)](walk(left), walk(right))
            case ast.Compare(left, [sign], [right]):
                choices.append(1.0 * OPERATORS[type(sign)](walk(left), walk(right)))
                return choices[-1]
            case ast.Call(ast.Name(word), arguments):
                values = [walk(argument) for argument in arguments]
                result = FUNCTIONS[word](*values)
                if word in ("floor", "ceil"):
                    choices.append(result)
                elif word in ("min", "max"):
                    choices.extend(result == value for value in values)
                return result
        raise ValueError(f"{formula} is not a formula")

    return walk(tree(formula))


def forks(formula, name_at, end):
    """The x up to `end` at which a formula changes branch, by ever finer scans. `name_at(x)` gives its names there."""

    def branches(x):
        evaluate(formula, name_at(x), choices := [])
        return np.array([np.broadcast_to(choice, x.shape) for choice in choices], float).reshape(len(choices), len(x))

    scan = np.arange(1e-7, end + 0.02, 0.02)
    fork, at = np.nonzero(np.diff(branches(scan)))
    if not len(at):
        return []
    low, width, each = scan[at], 0.02, np.arange(len(at))
    for _ in range(6):
        width /= 64
        taken = branches((low[:, None] + width * np.arange(64)).ravel()).reshape(-1, len(at), 64)[fork, each]
        low = low + width * ((taken == taken[:, :1]).sum(axis=1) - 1)
    return list(low + width)
