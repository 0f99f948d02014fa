"""The derivatives of the model-free figures in each policy's weight.

A policy moves a figure by its own weighted payments, by its jumps, and by being at risk, which thins the others'
shares. A backward pass within each grid interval finds what a unit of mass is worth at the interval's end: to the
masses of its estimate, and to some columns of payments. Each policy's derivatives are then carried from one grid time
to the next.
"""

from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled_bare, compiled_inner
from scaledflow.estimators.model_free.slots import Passages, SlotFit


class MassWorth(NamedTuple):
    """The last axis has the transient states, then the columns."""

    after: Floats  # (slots, channels, figures): of a unit of mass just after the slot's moment
    cost: Floats  # the same shape: of a unit of H at risk from the slot to the end of its interval
    carry: Floats  # (grid, channels, figures): of a unit of mass at the start of an interval
    first_slot: Ints  # (grid + 1,)
    share: Floats  # (slots, channels)

    @classmethod
    def of(cls, fit: SlotFit, paid: Floats, channel: Ints, column: Ints, columns: int, times: int) -> "MassWorth":
        """Up to the first `times` grid times. Each source of `paid` (slots, sources) has a channel and a column."""
        first_slot = np.searchsorted(fit.slots.interval[fit.slots.cell], np.arange(times + 1))
        shape = fit.mass.shape[1], fit.states + columns
        after, cost = np.zeros((2, first_slot[-1], *shape))
        worth = cls(after, cost, np.zeros((times, *shape)), first_slot, fit.share)
        _backwards(fit.jumps, fit.states, fit.at_risk, paid, channel, column, worth, np.zeros(shape))
        return worth


@compiled_bare
def _backwards(
    jumps: Passages,
    states: int,
    at_risk: Floats,
    paid: Floats,
    channel: Ints,
    column: Ints,
    worth: MassWorth,
    gain: Floats,
) -> None:
    after, cost, carry, first_slot, share = worth
    (channels, figures), r = gain.shape, len(jumps.exit) - 1
    for g in range(len(carry) - 1, -1, -1):
        for c in range(channels):
            carry[g, c, c % states] = 1.0
        for k in range(first_slot[g + 1] - 1, first_slot[g] - 1, -1):
            for s in range(len(channel)):
                gain[channel[s], states + column[s]] += paid[k, s]
            while r >= 0 and jumps.exit[r] >= k:
                for n in range(channels // states):
                    c, to = n * states + jumps.origin[r], n * states + jumps.target[r]
                    if jumps.exit[r] == k and at_risk[k, c] > 0:
                        for f in range(figures):
                            arrives = carry[g, to, f] if jumps.target[r] < states else 0.0
                            gain[c, f] += jumps.weight_after[n, r] * arrives - jumps.weight[n, r] * carry[g, c, f]
                r -= 1
            for c in range(channels):
                each = 1 / at_risk[k, c] if at_risk[k, c] > 0 else 1.0  # with nobody at risk, `paid` is for a unit
                for f in range(figures):
                    later = cost[k + 1, c, f] if k + 1 < first_slot[g + 1] else 0.0
                    after[k, c, f], cost[k, c, f] = carry[g, c, f], later + share[k, c] * gain[c, f] * each
                    carry[g, c, f] += gain[c, f] * each
                    gain[c, f] = 0.0


@compiled_bare
def add_squares(
    spells: Passages,
    first_spell: Ints,
    own: Floats,
    tilt: Floats,
    unscaled: Floats,
    worth: MassWorth,
    deferred: Ints,
    low: int,
    work: Floats,
    variance: Floats,
) -> None:
    """Add some policies' squared derivatives to `variance`, shape (grid, columns + 1), from grid time `low` on.

    `own` (policies, grid, columns) holds their weighted payments. A policy moves the log of the mean size by its
    `tilt`, and so takes that share off `unscaled` (grid, columns). `worth` has further columns for each line of an
    absorbing state: what it pays in each interval after `low`. They join its column in `deferred` when that comes.
    """
    after, cost, carry, first_slot, share = worth
    (times, channels, figures), columns, estimates = carry.shape, own.shape[2], len(spells.weight)
    states = channels // estimates
    mass, now = work[0], work[1:]  # the derivatives: of the masses as an interval began, and (estimates, figures)
    for p in range(len(own)):
        for n in range(estimates):
            for f in range(figures):
                now[n, f] = 0.0
        i = first_spell[p]
        for g in range(times):
            begin, end = first_slot[g], first_slot[g + 1]
            for c in range(channels):
                mass[c], now[c // states, c % states] = now[c // states, c % states], 0.0
            for c in range(channels):
                if mass[c]:
                    _add(now[c // states], mass[c], carry[g, c])
            while i < first_spell[p + 1] and spells.entry[i] < end:
                first, last, target = max(spells.entry[i] + 1, begin), spells.exit[i], spells.target[i]
                for n in range(estimates):
                    c, h = n * states + spells.origin[i], spells.weight[n, i]
                    if first < end:
                        _add(now[n], -h, cost[first, c])
                    if last + 1 < end:
                        _add(now[n], h, cost[last + 1, c])
                    if last < end and target >= 0:
                        _add(now[n], -h * share[last, c], after[last, c])
                        if target < states:
                            _add(now[n], spells.weight_after[n, i] * share[last, c], after[last, n * states + target])
                if last >= end:
                    break
                i += 1
            for n in range(estimates * (g > low)):
                for line in range(len(deferred)):
                    now[n, states + deferred[line]] += now[n, states + columns + line * (times - low - 1) + g - low - 1]
            total = 0.0
            for m in range(columns):
                now[0, states + m] += own[p, g, m] - tilt[p] * unscaled[g, m]
                figure = now[0, states + m] + (now[1, states + m] if estimates > 1 else 0.0)
                total += figure
                if g >= low:
                    variance[g, m] += figure * figure
            if g >= low:
                variance[g, columns] += total * total


@compiled_inner
def _add(sums: Floats, times: float, values: Floats) -> None:
    for f in range(len(values)):
        sums[f] += times * values[f]
