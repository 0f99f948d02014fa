"""Each policy's derivatives of the `saj` figures, in two passes.

A backward pass finds W_j(t), what a unit of mass in state j just after t is worth to each figure. A row that jumps
from j to k and pays b, with s = p_j(t-) / I_j, changes it by

    gain = (h' (W_k + b) - h W_j) / I_j        W_j(t-) = W_j(t) + gain        C_j(t-) = C_j(t) + s * gain

C_j is the cost of one unit of H at risk in j: it swells I_j, and so thins the jumps of others. Each row then has

    first = C_j - s W_j        second = s (W_k + b) - C_k

and a policy's derivative is the sum over its rows of h * first + h' * second, with its own h and h'. Both W and C
look only to the end of the row's grid interval. A forward pass over each policy carries its sum from one grid time
to the next.
"""

from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled
from scaledflow.estimators.contracts.payment_grid import PaymentGrid
from scaledflow.estimators.reserves.cash_flows import annuity
from scaledflow.estimators.samples.rows import Placement, RowArrays
from scaledflow.estimators.samples.spells import NONE, SpellArrays
from scaledflow.estimators.samples.transitions import RowWeights, moment_start

_BLOCK = 256


class FittedRows(NamedTuple):
    """A transition table with its fit. Shapes are (rows,)."""

    rows: RowArrays
    weights: RowWeights
    share: Floats  # p_j(t-) / I_j
    reserve: Floats  # the technical reserve that a jump pays, for each unit of H


class RowTerms(NamedTuple):
    """The first and second term of each row that is needed. A row of one policy may keep only their weighted sum."""

    slot: Ints  # (rows,) or longer: twice the row's place in `values`, plus 1 for such a sum; NONE if not needed
    values: Floats  # (places + 1, figures); the second term follows the first


class Propagators(NamedTuple):
    """How derivatives move along the grid while their policy makes no jump."""

    grid: Floats  # years since issue
    moving: Ints  # the states whose mass goes on to change some figure
    change: Floats  # (grid, moving, figures): by how much, over each interval
    exposure: Floats  # (grid, states, figures): the cost of one unit of H at risk throughout it


@compiled
def backwards(
    fitted: FittedRows, payable: PaymentGrid, tracked: int, mix: Floats, out: RowTerms, starts: Floats, knot_range: Ints
) -> None:
    """Fill in the terms, and in `starts` W and C at the start of each grid interval: (2, grid, states + 1, figures).

    The figures are the occupation of the first `tracked` states, then the sums of discounted payments that `mix`
    (payments, sums) picks. It covers the knots after the first of `knot_range` up to the second: whole grid intervals.
    """
    (time, step, origin, target), (weight, weight_after, at_risk), share, reserve = fitted
    slot, terms = out
    knots, reported, discount, force, rate, arrears, advance, paid_in, paid_on, window, fixed, pays_reserve = payable
    (payments, states), width = paid_in.shape, terms.shape[1]
    low, high = knot_range[0], knot_range[1]
    g, carry, exposure = np.count_nonzero(reported[: high + 1]), starts[0], starts[1]
    # A unit of mass in j is worth worth[j] + flow[j] * (discounted years left of the stretch).
    # One unit of H at risk there from now to the end of the interval costs cost[j].
    worth, cost = carry[-1], exposure[-1]
    gain, paid = np.empty(((states + 1) ** 2, width)), np.empty(width)

    end = np.searchsorted(time, knots[high], "right")
    for k in range(high, low, -1):
        if reported[k]:
            g -= 1
            worth, cost = carry[g], exposure[g]
            for j in range(tracked):
                worth[j, j] = 1.0
        last = max(k - 1, 0)
        whole = discount[last, 0] * annuity(force[k, 0], knots[k] - knots[last])[0]
        flow = np.zeros((states + 1, width))
        _collect(flow, rate[k], 1.0, paid_in, mix)
        for on_knot in range(1, -1, -1):  # backwards: sums in advance, jumps on the knot, arrears, earlier jumps
            _collect(worth, advance[k] if on_knot else arrears[k], discount[k, 0] if k else 0.0, paid_in, mix)
            while end > 0 and (time[end - 1] == knots[k] if on_knot else time[end - 1] > knots[last]):
                start, now = moment_start(time, step, end - 1), time[end - 1]
                so_far, fading = annuity(force[k, 0], now - knots[last])
                rest = whole - discount[last, 0] * so_far
                for r in range(start, end):
                    j, to = origin[r], target[r]
                    for q in range(width):
                        paid[q] = 0.0
                    for i in range(payments):
                        if paid_on[i, j, to] and window[i, 0] <= now < window[i, 1]:
                            amount = (fixed[i] + pays_reserve[i] * reserve[r]) * discount[last, 0] * fading
                            for q in range(tracked, width):
                                paid[q] += amount * mix[i, q - tracked]
                    per_unit = 1 / at_risk[r] if to != NONE and at_risk[r] > 0 else 0.0
                    place, alone = slot[r] >> 1, slot[r] & 1  # NONE falls in the spare last place
                    for q in range(width):
                        old, new = worth[j, q] + flow[j, q] * rest, worth[to, q] + flow[to, q] * rest + paid[q]
                        gain[r - start, q] = (weight_after[r] * new - weight[r] * old) * per_unit
                        first, second = cost[j, q] - share[r] * old, share[r] * new - cost[to, q]
                        if alone:
                            terms[place, q] = weight[r] * first + weight_after[r] * second
                        else:
                            terms[place, q], terms[place + 1, q] = first, second
                for r in range(start, end):
                    for q in range(width):
                        worth[origin[r], q] += gain[r - start, q]
                        cost[origin[r], q] += share[r] * gain[r - start, q]
                end = start
        for j in range(states):
            for q in range(tracked, width):
                worth[j, q] += flow[j, q] * whole


@compiled
def _collect(worth: Floats, amounts: Floats, scale: float, paid_in: Floats, mix: Floats) -> None:
    """Add the payments in each state to the last columns, which are the sums of payments."""
    for i in range(len(amounts)):
        for j in range(paid_in.shape[1] if amounts[i] else 0):
            for q in range(mix.shape[1]):
                worth[j, q - mix.shape[1]] += scale * amounts[i] * paid_in[i, j] * mix[i, q]


@compiled
def forwards(
    spells: SpellArrays, placement: Placement, row_terms: RowTerms, propagators: Propagators
) -> tuple[Floats, Floats]:
    """Carry each policy's derivatives along the grid while it is observed, and then fold them into a covariance.

    Over an interval the derivatives d, shape (figures,), become d + d[moving] @ change - H * exposure, with the H and
    the state of a spell at risk at its start, plus the terms of the policy's rows in it. Returns the sums of d squared
    (grid, figures), and the lower triangle of the sum of d d' over those that ended in each interval (grid, figures,
    figures).
    """
    first, start, _, stop, _, state, _, size, factor, factor_after = spells
    (entry, exit), (slot, terms) = placement, row_terms
    grid, moving, change, exposure = propagators
    times, width = len(grid), terms.shape[1]
    variance, ended = np.zeros((times, width)), np.zeros((times, width, width))
    own, moved = np.zeros(width), np.empty(width)
    slots, on_exit = np.empty(_BLOCK, np.int64), np.empty((_BLOCK, width))
    g = 0
    for i in range(len(first)):
        if i % _BLOCK == 0:  # fetched in short loops of their own, the cache misses overlap
            count = min(_BLOCK, len(first) - i)
            for n in range(count):
                slots[n] = slot[exit[i + n]]
            for n in range(count):
                on_exit[n, 0], on_exit[n, -1] = terms[slots[n] >> 1, 0], terms[slots[n] >> 1, -1]
            for n in range(count):
                place = slots[n] >> 1
                for q in range(width):
                    on_exit[n, q] = terms[place, q]
                for q in range(0 if slots[n] & 1 else width):
                    both = factor[i + n] * on_exit[n, q] + factor_after[i + n] * terms[place + 1, q]
                    on_exit[n, q] = size[i + n] * both
        if first[i]:
            g = 0
            for q in range(width):
                own[q] = 0.0
        weight, j = size[i] * factor[i], np.uintp(state[i])  # unsigned indices spare the test for wrapping
        for leaving in range(2):
            now, at_risk = (stop[i], weight) if leaving else (start[i], 0.0)
            while g < times and grid[g] < now:
                then, at = np.uintp(g), np.uintp(min(g + 1, times - 1))
                for q in range(width):
                    variance[then, q] += own[q] * own[q]
                    moved[q] = own[q] - at_risk * exposure[at, j, q]
                for n in range(len(moving)):
                    held = own[moving[n]]
                    for q in range(width):
                        moved[q] += held * change[at, n, q]
                for q in range(width):
                    own[q] = moved[q]
                g += 1
            if leaving:
                for q in range(width):
                    own[q] += on_exit[i % _BLOCK, q]
            elif entry[i] != NONE:
                place, alone = slot[entry[i]] >> 1, slot[entry[i]] & 1
                for q in range(width):
                    own[q] += terms[place, q] if alone else weight * terms[place + 1, q]
        if g < times and (i + 1 == len(first) or first[i + 1]):
            for p in range(width):
                for q in range(p + 1):
                    ended[np.uintp(g), p, q] += own[p] * own[q]
    return variance, ended
