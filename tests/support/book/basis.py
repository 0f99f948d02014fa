"""The basis: each entry's experience by cell, and the force that it gives a policy."""

import math
from collections import Counter, defaultdict
from itertools import pairwise, product

import numpy as np

from support.book.formulas import evaluate
from support.book.policies import CLOCKS, TIE, distinct, listed

NODES, WEIGHTS = np.polynomial.legendre.leggauss(6)


class Entry:
    """One `[[basis]]` entry, fitted to histories. `cells` holds the rows of basis.csv by their label."""

    def __init__(self, keys, histories):
        self.keys, self.origins, self.target = keys, listed(keys["from"]), keys["to"]
        self.by, self.bands = keys.get("estimate_by", []), keys.get("bands", {})
        self.has_base = bool({"table", "force", "probability"} & keys.keys())
        shares = defaultdict(list)
        for history in histories:
            for cell, sums in self.experience(history).items():
                shares[cell].append(sums)
        self.whole = _total(sums for cell in shares.values() for sums in cell)
        returns = any(history.returns(j, self.target) for history in histories for j in self.origins)
        self.sets_back = returns and not self.whole["left_scaled"]
        self.cells = {cell: self._row(sums) for cell, sums in shares.items()}

    def row(self, cell):
        return self.cells.get(cell) or self._row([])

    def rates(self, policy, duration, in_state):
        """The force at some times, and the factor that a jump then carries."""
        name = policy.names(duration, in_state, self.keys.get("age"))
        start, end = policy.window(self.keys)
        used, carried = 0.0, 0.0
        for parts in product(*(self.labels(key, name(key)) for key in self.by)):
            row, here = self.row("/".join(label for label, _ in parts) or "all"), math.prod(at for _, at in parts)
            used, carried = used + here * row["used"], carried + here * row["carried"]
        return self._base(policy, name) * used * (start <= duration) * (duration < end), carried

    def _base(self, policy, name):
        if "table" in self.keys:
            base = policy.table_force(self.keys["table"], name)
        elif "probability" in self.keys:
            base = -np.log1p(-evaluate(self.keys["probability"], name))
        else:
            base = evaluate(self.keys.get("force", 1), name)
        return base * evaluate(self.keys.get("times", 1), name)

    def labels(self, key, value):
        """Each label that a clock or a column can have, and whether the value has it."""
        if key not in self.bands:
            return [(value if isinstance(value, str) else f"{value:g}", True)]
        edges = self.bands[key]
        labels = [f"under {edges[0]:g}", *(f"{a:g} to {b:g}" for a, b in pairwise(edges)), f"{edges[-1]:g} and over"]
        band = np.searchsorted(edges, value - TIE if key in CLOCKS else value, "right")
        return [(label, band == at) for at, label in enumerate(labels)]

    def _cell(self, policy, duration, in_state):
        name = policy.names(duration, in_state, self.keys.get("age"))
        return "/".join(label for key in self.by for label, here in self.labels(key, name(key)) if here) or "all"

    def experience(self, history):
        """One policy's sums in each cell."""
        policy, sums = history.policy, defaultdict(Counter)
        if not (stays := [stay for stay in history.stays if stay.state in self.origins]):
            return sums
        (first, last), (breaks, edges) = policy.window(self.keys), policy.breaks([self.keys])
        first = max(first, policy.entry)
        if study := policy.settings["valuation"].get("study"):
            first, last = max(first, policy.duration(study[0])), min(last, policy.duration(study[1]))
        for stay in stays:
            weight = 1.0 if self.keys.get("weight") == "policies" else policy.size * stay.factor
            start, stop = max(stay.start, first), min(stay.stop, last)
            cuts = [*breaks, *(stay.entered + edge for edge in edges), *range(math.ceil(stay.stop))]
            for a, b in pairwise(distinct(cuts, start, stop)) if start < stop else []:
                times = (a + b) / 2 + (b - a) / 2 * NODES
                base = self._base(policy, policy.names(times, times - stay.entered, self.keys.get("age")))
                cell = sums[self._cell(policy, (a + b) / 2, (a + b) / 2 - stay.entered)]
                cell.update(exposure=b - a, expected=weight * (b - a) / 2 * np.sum(WEIGHTS * base))
            if stay.target == self.target and (first == 0 or first + TIE < stay.stop) and stay.stop < last + TIE:
                cell = sums[self._cell(policy, stay.stop, stay.stop - stay.entered)]
                cell.update(jumps=1, actual=weight, left_scaled=stay.factor_after != 1)
                cell.update(before=policy.size * stay.factor, after=policy.size * stay.factor_after)
        return sums

    def _row(self, shares):
        """A cell's figures, from each policy's sums in it."""
        sums, whole = _total(shares), self.whole
        row = {key: sums[key] for key in ("exposure", "jumps", "actual", "expected")}
        prior = 1.0 if self.has_base or not whole["expected"] else whole["actual"] / whole["expected"]
        row |= {"credibility": 0.0, "used": prior if "estimate_by" in self.keys else 1.0}
        if sums["expected"] and "estimate_by" in self.keys:
            ratio, n = sums["actual"] / sums["expected"], self.keys.get("full_credibility")
            z = min(1, math.sqrt(sums["jumps"] / n)) if n else 1
            se = math.hypot(*(own["actual"] - ratio * own["expected"] for own in shares)) / sums["expected"]
            row |= {"ratio": ratio, "se": se, "credibility": z, "used": z * ratio + (1 - z) * prior}
        seen = sums if sums["before"] else whole
        if self.sets_back:
            return row | {"carried": math.nan}
        return row | {"carried": seen["after"] / seen["before"] if seen["before"] else 1.0}


def fit_basis(settings, histories):
    return [Entry(keys, histories) for keys in settings["basis"]]


def _total(counters):
    total = Counter()
    for counter in counters:
        total.update(counter)
    return total
