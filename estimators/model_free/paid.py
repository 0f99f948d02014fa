"""What a contract paid on observed histories, by period."""

import math

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, Map
from scaledflow.estimators.formulas.machine import FUZZ
from scaledflow.estimators.model_free.payer import Payer
from scaledflow.estimators.model_free.pieces import LINE, MONEY, SPELL, START, STOP, WEIGHTS, OwnSpells
from scaledflow.estimators.samples.spells import NONE

SUMS_HELD = 2**24  # numbers that all tasks together hand back
_SPELLS_A_TASK = 2**14


def tasks(spells: OwnSpells, sums: int = 1) -> list[slice]:
    """Parts for tasks that each return so many sums. They do not depend on the threads, so neither does a result."""
    return spells.parts(min(1 + len(spells.own) // _SPELLS_A_TASK, max(SUMS_HELD // max(sums, 1), 2)))


def paid(
    payer: Payer, spells: OwnSpells, since: Floats, until: Floats, period: float, group: Ints, map: Map = map
) -> Floats:
    """The money paid on (since, until], undiscounted. Shape (groups, payments, periods).

    `since`, `until` and `group` have one value for each row of the payer's policies. Periods count from each policy's
    own `since`, and there are as many as the longest window needs; `period` may be infinite. Spells may reach beyond
    the window. The payments of an absorbing state go on up to `until`, from the spell that ends there, however early.
    A policy that is observed up to a date gets what is due in advance then.
    """
    periods = max(math.ceil((np.max(until - since, initial=0.0) - FUZZ) / period), 1)
    shape = int(group.max(initial=0)) + 1, len(payer.contract.payments), periods
    goes_on = np.zeros(len(spells.own), bool)
    goes_on[:-1] = (spells.own[1:] == spells.own[:-1]) & (spells.start[1:] == spells.stop[:-1])
    spells = spells._replace(stop=spells.stop + 3 * FUZZ * ((spells.target == NONE) & ~goes_on))
    first, last, cuts = since[spells.own], until[spells.own], period * np.arange(1.0, periods)

    def add_up(part: slice) -> Floats:
        sums = np.zeros(math.prod(shape))
        for _, pieces, _ in payer.pieces(spells, part, first, last, cuts):
            spell, line, start, stop = (
                pieces[:, SPELL].astype(int),
                pieces[:, LINE].astype(int),
                *pieces.T[START : STOP + 1],
            )
            money = np.where(stop > start, (pieces[:, MONEY:] * WEIGHTS).sum(axis=1) * (stop - start), pieces[:, MONEY])
            when = np.searchsorted(cuts, (start + stop) / 2 - first[spell] - FUZZ)
            np.add.at(
                sums,
                (group[spells.own[spell]] * np.int64(shape[1]) + payer.lines.payment[line]) * periods + when,
                money,
            )
        return sums

    return sum(map(add_up, tasks(spells, math.prod(shape))), np.zeros(math.prod(shape))).reshape(shape)
