"""Pieces, each times the mass that its policy stands for then, and discounted.

Within a cell a discounted rate is taken as a parabola, and the mass is a step function. So a piece's value is a
difference of three running sums, however many moments it spans.
"""

import math
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled_bare
from scaledflow.estimators.formulas.machine import FUZZ
from scaledflow.estimators.model_free.pieces import LINE, MONEY, SPELL, START, STOP, LineCode
from scaledflow.estimators.model_free.slots import Passages, Slots
from scaledflow.estimators.terms.contract import JUMP, RATE

_REACH = math.sqrt(0.15)  # of the outer points from the middle of a step
_POWERS = np.arange(1, 4)


class Weights(NamedTuple):
    """The integral of share * u ** q over the first u years of a cell is offset[q] + share * u ** (q + 1) / (q + 1)."""

    share: Floats  # (slots, channels)
    offset: Floats  # (slots, channels, 3)
    states: int  # transient ones
    scale: Floats  # (lines,): 1, or one over the mean size

    @classmethod
    def of(cls, slots: Slots, share: Floats, states: int, scale: Floats) -> "Weights":
        start, end = (slots.bounds.T[:, :, None] ** _POWERS / _POWERS)[:, :, None, :]
        offset = share[:, :, None] * (end - start)
        for cell in np.split(offset, np.flatnonzero(np.diff(slots.cell)) + 1):
            np.cumsum(cell, axis=0, out=cell)
        offset -= share[:, :, None] * end
        return cls(share, offset, states, scale)


class Claims(NamedTuple):
    """What those at risk in each slot are paid, on the first curve and before any weight. Errors need it.

    A payment in an absorbing state counts in the slot of the jump there. It has a source for each state that the jump
    can come from, and each grid time in `reported`, of which the first stands for all before it too.
    """

    paid: Floats  # (slots, sources); no slots if it is not wanted
    parabolas: Floats  # (slots + 1, rates, 3): the change in the sum of the running ones
    source: Ints  # (lines,): its first
    rate: Ints  # (lines,): its place among the rates
    reported: tuple[int, int]

    def settled(self, slots: Slots) -> Floats:
        """`paid`, with the rates that run throughout a slot."""
        if len(self.paid):
            start, end = slots.bounds.T[:, :, None] ** _POWERS / _POWERS
            running = np.cumsum(self.parabolas[:-1], axis=0)
            self.paid[:, self.source[self.rate >= 0]] += np.einsum("krq,kq->kr", running, end - start)
        return self.paid


@compiled_bare
def weigh(
    pieces: Floats,
    lines: LineCode,
    spells: Passages,
    slots: Slots,
    weights: Weights,
    holder: Ints,
    first_holder: int,
    column: Ints,
    sums: Floats,
    claims: Claims,
) -> None:
    """Add the pieces to `sums`, shape (holders, grid + 1, columns, curves), at their spell's holder and line's column.

    What is due at the start goes after the last grid time.
    """
    count, due = len(slots.key), sums.shape[1] - 1
    index = slots.key, slots.bucket, slots.edges[0], slots.buckets_a_year
    for n in range(len(pieces)):
        i, line, start, stop = int(pieces[n, SPELL]), int(pieces[n, LINE]), pieces[n, START], pieces[n, STOP]
        kind, absorbing, jump = lines.kind[line], lines.absorbing[line], spells.exit[i]
        if ((kind == JUMP or absorbing) and jump >= count) or (kind == RATE and stop - start < 8 * FUZZ):
            continue
        if kind == JUMP:
            k = last = jump
        elif kind == RATE:
            k, last = _slot(index, start + 3 * FUZZ), _slot(index, stop - 3 * FUZZ)
        else:
            k = last = max(_slot(index, start + (FUZZ if lines.in_advance[line] else -FUZZ)), slots.opening)
        cell, channel = slots.cell[k], spells.origin[i] + weights.states * (1 - lines.scaled[line])
        g = due if cell == 0 and kind != JUMP else slots.interval[cell]
        a, h = start - slots.edges[max(cell - 1, 0)], stop - start
        for curve in range(sums.shape[3]):
            force, middle = slots.discount[cell, curve, 1], a + h / 2
            exponent = slots.discount[cell, curve, 0] - force * middle
            value = weights.scale[line] * (math.exp(exponent) if exponent else 1.0)
            c0 = c1 = c2 = 0.0
            if kind == RATE:
                growth = math.exp(force * _REACH * h) if force else 1.0
                y0, y1, y2 = pieces[n, MONEY] * growth, pieces[n, MONEY + 1], pieces[n, MONEY + 2] / growth
                if h > 1e-5:  # on a shorter step the coefficients would be mostly rounding
                    c1, c2 = value * (y2 - y0) / (2 * _REACH * h), value * (y0 - 2 * y1 + y2) / (2 * (_REACH * h) ** 2)
                c0, c1 = value * y1 - middle * (c1 - middle * c2), c1 - 2 * middle * c2
                money = value * h * (5 * y0 + 8 * y1 + 5 * y2) / 18
            else:
                money = value * pieces[n, MONEY]

            spread = kind == RATE and last > k and not absorbing
            before, through = _area(c0, c1, c2, a), _area(c0, c1, c2, a + h)
            if spread:
                worth = weights.share[last, channel] * through - weights.share[k, channel] * before
                worth += c0 * (weights.offset[last, channel, 0] - weights.offset[k, channel, 0])
                worth += c1 * (weights.offset[last, channel, 1] - weights.offset[k, channel, 1])
                worth += c2 * (weights.offset[last, channel, 2] - weights.offset[k, channel, 2])
            else:
                worth = money * weights.share[jump if absorbing else k, channel]
            sums[holder[i] - first_holder, g, column[line], curve] += worth

            if curve or g == due or not len(claims.paid):
                continue
            source, (low, high) = claims.source[line], claims.reported
            if spread:
                claims.paid[k, source] += _area(c0, c1, c2, slots.bounds[k, 1]) - before
                claims.paid[last, source] += through - _area(c0, c1, c2, slots.bounds[last, 0])
                for q, c in enumerate((c0, c1, c2)):
                    claims.parabolas[k + 1, claims.rate[line], q] += c
                    claims.parabolas[last, claims.rate[line], q] -= c
            elif not absorbing:
                claims.paid[k, source] += money
            elif g < high:
                claims.paid[jump, source + spells.origin[i] * (high - low) + max(g - low, 0)] += money


@compiled_bare
def _area(c0: float, c1: float, c2: float, u: float) -> float:
    return u * (c0 + u * (c1 / 2 + u * c2 * (1 / 3)))


@compiled_bare
def _slot(index: tuple[Floats, Ints, float, float], time: float) -> int:
    """The first slot whose key is after a time, or else the last."""
    key, bucket, start, buckets_a_year = index
    at = max(int((time - start) * buckets_a_year), 0)
    low, high = bucket[at], bucket[at + 1]
    while low < high:
        middle = (low + high) // 2
        if key[middle] > time:
            high = middle
        else:
            low = middle + 1
    return int(min(low, len(key) - 1))
