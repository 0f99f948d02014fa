"""Pieces, each times the mass that its policy stands for then, and discounted.

Within a cell a discounted rate is taken as a parabola, and the mass is a step function. So a piece's value is a
difference of three running sums, however many moments it spans.
"""

import math
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled_bare, compiled_inner, compiled_whole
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
        offset = np.zeros((*share.shape, 3))
        _offsets(slots.cell, slots.bounds, share, offset)
        return cls(share, offset, states, scale)


@compiled_bare
def _offsets(cell: Ints, bounds: Floats, share: Floats, offset: Floats) -> None:
    for channel in range(share.shape[1]):
        for q in range(3):
            so_far = 0.0
            for k in range(len(cell)):
                start, end = bounds[k, 0] ** (q + 1) / (q + 1), bounds[k, 1] ** (q + 1) / (q + 1)
                so_far = share[k, channel] * (end - start) + (so_far if k and cell[k] == cell[k - 1] else 0.0)
                offset[k, channel, q] = so_far - share[k, channel] * end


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


class _Run(NamedTuple):
    """What the pieces of one spell and line share."""

    kind: int
    absorbing: int
    jump: int  # the slot that the spell ends
    channel: int
    scale: float
    column: int
    source: int


@compiled_whole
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
    first = 0
    while first < len(pieces):
        i, line, end = int(pieces[first, SPELL]), int(pieces[first, LINE]), first + 1
        while end < len(pieces) and pieces[end, LINE] == line and pieces[end, SPELL] == i:
            end += 1
        kind, absorbing, jump = lines.kind[line], lines.absorbing[line], spells.exit[i]
        if not ((kind == JUMP or absorbing) and jump >= len(slots.key)):
            channel = spells.origin[i] + weights.states * (1 - lines.scaled[line])
            source = claims.source[line] + absorbing * spells.origin[i] * (claims.reported[1] - claims.reported[0])
            run = _Run(kind, absorbing, jump, channel, weights.scale[line], column[line], source)
            if kind == RATE:
                _rates(
                    pieces[first:end], run, claims.rate[line], slots, weights, sums[holder[i] - first_holder], claims
                )
            else:
                side = FUZZ if lines.in_advance[line] else -FUZZ
                _sums(pieces[first:end], run, side, slots, weights.share, sums[holder[i] - first_holder], claims)
        first = end


def intervals(pieces: Floats, lines: LineCode, slots: Slots) -> Ints:
    """Where in the grid `weigh` puts some pieces that are not paid on a jump."""
    line = pieces[:, LINE].astype(int)
    is_rate = lines.kind[line] == RATE
    time = pieces[:, START] + FUZZ * np.where(is_rate, 3, np.where(lines.in_advance[line], 1, -1))
    slot = np.searchsorted(slots.key, time, "right").clip(slots.opening * ~is_rate, len(slots.key) - 1)
    cell = slots.cell[slot]
    return np.asarray(np.where(cell == 0, slots.interval[-1] + 1, slots.interval[cell]))


@compiled_inner
def _sums(pieces: Floats, run: _Run, side: float, slots: Slots, share: Floats, sums: Floats, claims: Claims) -> None:
    key, bucket, buckets_a_year, opening, cells, _, edges, interval, discount = slots
    due, paid, reported = len(sums) - 1, claims.paid, claims.reported
    for n in range(len(pieces)):
        time, amount = pieces[n, START], run.scale * pieces[n, MONEY]
        k = run.jump if run.kind == JUMP else max(_slot((key, bucket, edges[0], buckets_a_year), time + side), opening)
        cell = cells[k]
        g, a = due if cell == 0 and run.kind != JUMP else interval[cell], time - edges[max(cell - 1, 0)]
        weight = share[run.jump if run.absorbing else k, run.channel]
        for curve in range(sums.shape[2]):
            money = amount * discount[cell, curve, 0] * _exp(-discount[cell, curve, 1] * a)
            sums[g, run.column, curve] += money * weight
            if not curve and g != due and len(paid):
                _claim(paid, reported, run, k, g, money)


@compiled_inner
def _rates(pieces: Floats, run: _Run, rate: int, slots: Slots, weights: Weights, sums: Floats, claims: Claims) -> None:
    key, bucket, buckets_a_year, _, cells, bounds, edges, interval, discount = slots
    index, share, offset = (key, bucket, edges[0], buckets_a_year), weights.share, weights.offset
    due, paid, parabolas, channel = len(sums) - 1, claims.paid, claims.parabolas, run.channel
    for n in range(len(pieces)):
        start, stop = pieces[n, START], pieces[n, STOP]
        if stop - start < 8 * FUZZ:
            continue
        k, last = _slot(index, start + 3 * FUZZ), _slot(index, stop - 3 * FUZZ)
        cell, h, spread = cells[k], stop - start, last > k and not run.absorbing
        g, a = due if cell == 0 else interval[cell], start - edges[max(cell - 1, 0)]
        each = 1 / (_REACH * h) if h > 1e-5 else 0.0  # on a shorter step the coefficients would be mostly rounding
        for curve in range(sums.shape[2]):
            force, middle = discount[cell, curve, 1], a + h / 2
            value, growth = run.scale * discount[cell, curve, 0] * _exp(-force * middle), _exp(force * _REACH * h)
            y0, y1, y2 = pieces[n, MONEY] * growth, pieces[n, MONEY + 1], pieces[n, MONEY + 2] / growth
            c1, c2 = value * (y2 - y0) * each / 2, value * (y0 - 2 * y1 + y2) * each * each / 2
            c0, c1 = value * y1 - middle * (c1 - middle * c2), c1 - 2 * middle * c2
            is_claimed = not curve and g != due and len(paid) > 0
            if not spread:
                money = value * h * (5 * y0 + 8 * y1 + 5 * y2) / 18
                sums[g, run.column, curve] += money * share[run.jump if run.absorbing else k, channel]
                if is_claimed:
                    _claim(paid, claims.reported, run, k, g, money)
                continue
            before, through = _area(c0, c1, c2, a), _area(c0, c1, c2, a + h)
            worth = share[last, channel] * through - share[k, channel] * before
            worth += c0 * (offset[last, channel, 0] - offset[k, channel, 0])
            worth += c1 * (offset[last, channel, 1] - offset[k, channel, 1])
            worth += c2 * (offset[last, channel, 2] - offset[k, channel, 2])
            sums[g, run.column, curve] += worth
            if is_claimed:
                paid[k, run.source] += _area(c0, c1, c2, bounds[k, 1]) - before
                paid[last, run.source] += through - _area(c0, c1, c2, bounds[last, 0])
                opens, closes = parabolas[k + 1, rate], parabolas[last, rate]
                opens[0], opens[1], opens[2] = opens[0] + c0, opens[1] + c1, opens[2] + c2
                closes[0], closes[1], closes[2] = closes[0] - c0, closes[1] - c1, closes[2] - c2


@compiled_inner
def _claim(paid: Floats, reported: tuple[int, int], run: _Run, slot: int, g: int, money: float) -> None:
    if not run.absorbing:
        paid[slot, run.source] += money
    elif g < reported[1]:
        paid[run.jump, run.source + max(g - reported[0], 0)] += money


@compiled_inner
def _exp(x: float) -> float:
    """Within a cell the exponent is seldom too large for a short series."""
    if abs(x) > 0.02:
        return math.exp(x)
    return 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))


@compiled_inner
def _area(c0: float, c1: float, c2: float, u: float) -> float:
    return u * (c0 + u * (c1 / 2 + u * c2 * (1 / 3)))


@compiled_inner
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
