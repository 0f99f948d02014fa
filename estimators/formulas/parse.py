"""From the text of a formula to its tree. The text is never run."""

import math
import re
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from scaledflow.estimators.errors import InputError, nearest
from scaledflow.estimators.formulas.tree import COMPARISONS, ZERO, Node, call, number

LENGTH, NESTING = 1000, 30
"""The limits: characters, and parentheses or functions within each other."""

_HEIGHT = 100  # of the tree, so that no walk over it runs out of stack
_FUNCTIONS = ("min", "max", "floor", "ceil", "exp", "log")
_TOKEN = re.compile(
    r"""(?P<number>(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)|(?P<name>[^\W\d][\w.]*|`[^`]+`)|(?P<text>'[^']*'|"[^"]*")"""
    r"|(?P<sign>\*\*|[<>=!]=|<(?!>)|[-+*/(),>])|(?P<stray><>|\S)"
)
_HINTS = {
    "^": "Write a power as **.",
    "=": "Compare with ==.",
    "<>": "Write != for 'is not'.",
    "%": "Write a decimal, such as 0.035.",
    ",": "Write decimals with a point, and thousands with no mark.",
    "'": "Close the quote.",
    "and": "Multiply the comparisons, each in parentheses.",
    "or": "Take the max of the comparisons.",
}


class _Token(NamedTuple):
    kind: str
    text: str
    at: int


def pointing(text: str, at: int, complaint: str) -> InputError:
    """An error that shows the formula, with a mark under the place at fault."""
    start = max(at - 50, 0)
    shown = re.sub(r"\s", " ", text[start : at + 30])
    return InputError(f"the formula {complaint}\n  {shown}\n  {' ' * (at - start)}^")


@lru_cache(maxsize=1024)
def parse(formula: str | float) -> Node:
    if not isinstance(formula, str):
        return number(formula)
    if len(formula) > LENGTH:
        raise InputError(f"the formula has {len(formula):,} characters, over the limit of {LENGTH:,}. Use a lookup.")
    parser = _Parser(formula)
    tree = parser.comparison()
    parser.expect("")
    level = [tree]
    for _ in range(_HEIGHT):
        level = [arg for node in level for arg in node.args]
    if level:
        raise InputError(f"the formula chains more than {_HEIGHT} operations, which is the limit. Use a lookup.")
    return tree


class _Parser:
    """Recursive descent, with Python's precedence: -2 ** 2 is -4, and 1 < x < 3 is both comparisons."""

    def __init__(self, text: str) -> None:
        self._text, self._depth = text, 0
        found = [_Token(str(match.lastgroup), match[0], match.start()) for match in _TOKEN.finditer(text)]
        self._left = [_Token("end", "", len(text)), *reversed(found)]

    def comparison(self) -> Node:
        sides, signs = [self._sum()], []
        while sign := self._take(*COMPARISONS):
            signs.append(sign)
            sides.append(self._sum())
        first, *rest = [Node(s.text, pair, at=s.at) for s, pair in zip(signs, pairwise(sides), strict=True)] or sides
        for part in rest:
            first *= part
        return first

    def expect(self, sign: str) -> None:
        if not self._take(sign):
            raise self._unexpected(f"'{sign}'" if sign else "an operator")

    def _sum(self) -> Node:
        node = self._product()
        while sign := self._take("+", "-"):
            node = call(sign.text, node, self._product())
        return node

    def _product(self) -> Node:
        node = self._signed()
        while sign := self._take("*", "/"):
            node = call(sign.text, node, self._signed())
        return node

    def _signed(self) -> Node:
        self._depth += 1
        if self._depth > NESTING + 1:
            raise pointing(self._text, self._left[-1].at, f"is nested more than {NESTING} deep, which is the limit.")
        if sign := self._take("-", "+"):
            node = call(sign.text, ZERO, self._signed())
        else:
            node = self._atom()
            node = call("**", node, self._signed()) if self._take("**") else node
        self._depth -= 1
        return node

    def _atom(self) -> Node:
        if self._take("("):
            node = self.comparison()
            self.expect(")")
            return node
        kind, text, at = self._left[-1]
        if kind not in ("number", "name", "text"):
            raise self._unexpected("a number or a name")
        self._left.pop()
        if kind == "number":
            if not math.isfinite(float(text)):
                raise pointing(self._text, at, "holds a number that is too large.")
            return number(float(text))
        if kind == "name" and self._take("("):
            return self._function(text, at)
        return Node(kind, value=text[1:-1] if kind == "text" else text.strip("`"), at=at)

    def _function(self, name: str, at: int) -> Node:
        if name.lower() not in _FUNCTIONS:
            raise pointing(self._text, at, f"calls '{name}', which is no function. {nearest(name, _FUNCTIONS)}")
        name, args = name.lower(), [self.comparison()]
        while self._take(","):
            args.append(self.comparison())
        self.expect(")")
        takes_many = name in ("min", "max")
        if takes_many != (len(args) > 1):
            wanted = "two or more" if takes_many else "one"
            raise pointing(self._text, at, f"gives {name} {len(args)} value{'s' * (len(args) > 1)}. Give it {wanted}.")
        node = call(name, *args[:2])
        for arg in args[2:]:
            node = call(name, node, arg)
        return node

    def _take(self, *signs: str) -> _Token | None:
        return self._left.pop() if self._left[-1].text in signs else None

    def _unexpected(self, wanted: str) -> InputError:
        _, text, at = self._left[-1]
        found = f"has {text!r}" if text else "ends"
        return pointing(self._text, at, f"{found} where {wanted} belongs. {_HINTS.get(text, '')}".rstrip())
