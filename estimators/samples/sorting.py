"""Moves in order of time, sub-step, origin and target, each once."""

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled
from scaledflow.estimators.samples.threads import between, even_edges

MANY_FLOWS = 2**16
_REACH = 8  # how far a time is moved to mend the order, before a merge sort is the cheaper


def distinct_moves(time: Floats, step: Ints, origin: Ints, target: Ints, threads: int = 1) -> tuple[Floats, Ints, Ints]:
    """Their times (moves,), their other three columns (3, moves), and the move of each flow (flows,)."""
    code, row = _pack(step, origin, target), np.empty(len(time), np.int32)
    if len(time) >= MANY_FLOWS:  # with dates, most flows are ties, and only the few moves need a sort
        few_times, few_codes = np.empty(min(len(time) // 8, 2**20)), np.empty(min(len(time) // 8, 2**20), np.int64)
        if count := _gather_ties(time, np.ascontiguousarray(time).view(np.int64), code, few_times, few_codes, row):
            place = np.empty(count, np.int32)
            return *_sort(few_times[:count], few_codes[:count], place, 1), place[row]
    return *_sort(time, code, row, threads), row


def _sort(time: Floats, code: Ints, row: Ints, threads: int) -> tuple[Floats, Ints]:
    """Sorting values is several times faster than sorting indices.

    So each index rides in the low bits of its rounded time, and what the rounding confused is mended afterwards.
    """
    bits = len(time).bit_length()
    order = _keys(time, 2.0 ** (62 - bits) / time.max(initial=1.0), bits)
    order.sort()
    order &= 2**bits - 1
    times, codes = np.empty(len(time)), np.empty(len(time), np.int64)
    between(even_edges(len(time), threads), lambda a, b: _fetch(order[a:b], time, code, times[a:b], codes[a:b]))
    if not _mend(times, codes, order):
        mended = np.argsort(times, kind="stable")
        times, codes, order = times[mended], codes[mended], order[mended]
    count = _merge_ties(times, codes, order, row)
    return times[:count], _unpack(codes[:count])


@compiled
def _gather_ties(time: Floats, bits: Ints, code: Ints, few_times: Floats, few_codes: Ints, row: Ints) -> int:
    """Number the distinct pairs by a hash table. Returns how many they are, or 0 if there is no room for them."""
    width = 1
    while 2**width < 2 * len(few_times):
        width += 1
    table, count, odd = np.zeros(2**width, np.int32), 0, np.uint64(0x9E3779B97F4A7C15)
    for i in range(len(time)):
        mixed = (np.uint64(bits[i]) + np.uint64(code[i])) * odd
        row[i] = ((mixed ^ (mixed >> np.uint64(32))) * odd) >> np.uint64(64 - width)
    for i in range(len(time)):  # a loop of its own, so that its cache misses overlap
        at = row[i]
        while table[at] and (few_times[table[at] - 1] != time[i] or few_codes[table[at] - 1] != code[i]):
            at = (at + 1) & (len(table) - 1)
        if not table[at]:
            if count == len(few_times) or count > 0.99 * i > MANY_FLOWS:
                return 0
            few_times[count], few_codes[count], table[at] = time[i], code[i], count + 1
            count += 1
        row[i] = table[at] - 1
    return count


@compiled
def _keys(time: Floats, scale: float, bits: int) -> Ints:
    keys = np.empty(len(time), np.int64)
    for i in range(len(time)):
        keys[i] = (int(time[i] * scale) << bits) | i
    return keys


@compiled
def _fetch(order: Ints, time: Floats, code: Ints, times: Floats, codes: Ints) -> None:
    for i in range(len(order)):
        times[i], codes[i] = time[order[i]], code[order[i]]


@compiled
def _mend(time: Floats, code: Ints, order: Ints) -> bool:
    """A stable insertion sort, which gives up on a time that is far from its place."""
    for i in range(1, len(time)):
        at = i
        while at and time[at] < time[at - 1]:
            if i - at == _REACH:
                return False
            time[at], time[at - 1] = time[at - 1], time[at]
            code[at], code[at - 1] = code[at - 1], code[at]
            order[at], order[at - 1] = order[at - 1], order[at]
            at -= 1
    return True


@compiled
def _pack(step: Ints, origin: Ints, target: Ints) -> Ints:
    code = np.empty(len(step), np.int64)
    for i in range(len(step)):
        code[i] = (step[i] << 32) | ((origin[i] + 1) << 16) | (target[i] + 1)
    return code


@compiled
def _unpack(code: Ints) -> Ints:
    moves = np.empty((3, len(code)), np.int16)
    for i in range(len(code)):
        moves[0, i], moves[1, i], moves[2, i] = code[i] >> 32, (code[i] >> 16 & 0xFFFF) - 1, (code[i] & 0xFFFF) - 1
    return moves


@compiled
def _merge_ties(time: Floats, code: Ints, order: Ints, row: Ints) -> int:
    """Leave the distinct (time, code) pairs, sorted, at the front of their arrays, and return their number."""
    distinct = np.empty(len(time), np.int64)
    count = start = 0
    while start < len(time):
        now, end, kinds = time[start], start, 0
        if start + 1 == len(time) or time[start + 1] != now:
            row[order[start]], time[count], code[count] = count, now, code[start]
            count, start = count + 1, start + 1
            continue
        while end < len(time) and time[end] == now:  # ties have few kinds of move, so insert in place
            at = 0
            while at < kinds and distinct[at] < code[end]:
                at += 1
            if at == kinds or distinct[at] != code[end]:
                for later in range(kinds, at, -1):
                    distinct[later] = distinct[later - 1]
                distinct[at] = code[end]
                kinds += 1
            end += 1
        for i in range(start, end):
            at = 0
            while distinct[at] != code[i]:
                at += 1
            row[order[i]] = count + at
        for at in range(kinds):
            time[count + at], code[count + at] = now, distinct[at]
        count, start = count + kinds, end
    return count
