"""Which pieces are common under a fit, and what they weigh. See `ledger`."""

from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints
from scaledflow.estimators.formulas.machine import FUZZ
from scaledflow.estimators.model_free.ledger import MONTHS_A_YEAR, Common
from scaledflow.estimators.model_free.pieces import LINE, MONEY, SPELL, START, STOP, LineCode
from scaledflow.estimators.model_free.slots import SlotFit
from scaledflow.estimators.model_free.weighing import Claims, Weights, intervals, weigh
from scaledflow.estimators.terms.contract import JUMP, RATE


class Scales(NamedTuple):
    """All that weighs a piece which belongs to no spell."""

    lines: LineCode
    fit: SlotFit
    weights: Weights

    def stops(self) -> Floats:
        """As in `Common`."""
        edges = self.fit.slots.edges
        start = np.arange(int(edges[-1] * MONTHS_A_YEAR) + 1) / MONTHS_A_YEAR
        following = np.append(edges, np.nan)[np.searchsorted(edges, start + FUZZ)]
        stop = np.where(self.lines.kind[:, None] == RATE, following, start)
        is_in_a_state = (self.lines.kind != JUMP) & (self.lines.absorbing == 0)
        return np.where(is_in_a_state[:, None] & (start >= edges[0]) & (start <= edges[-1]), stop, np.nan)

    def common(self, column: Ints, no_claims: Claims) -> Common:
        stop, slots = self.stops(), self.fit.slots
        unit, interval = np.zeros((*stop.shape, 3)), np.zeros(stop.shape, np.int64)
        in_one = self._replace(fit=self.fit._replace(slots=slots._replace(interval=0 * slots.interval)))
        for point, money in enumerate(np.eye(3)):
            pieces = _pieces(stop, np.broadcast_to(money, unit.shape))
            sums = np.zeros((len(pieces), 2, 1, 1))
            in_one._weigh(pieces, np.arange(len(pieces)), 0 * column, sums, no_claims)
            unit[~np.isnan(stop), point] = sums.sum(axis=(1, 2, 3))
        interval[~np.isnan(stop)] = intervals(pieces, self.lines, slots)
        return Common(stop, interval, unit, column)

    def add(self, common: Common, money: Floats, sums: Floats, claims: Claims) -> None:
        """Weigh a ledger's money into `sums`, shape (grid + 1, lines, curves)."""
        if money.any():
            pieces = _pieces(common.stop, money)
            self._weigh(pieces, np.zeros(len(pieces), np.int64), np.arange(len(money)), sums[None], claims)

    def _weigh(self, pieces: Floats, holder: Ints, column: Ints, sums: Floats, claims: Claims) -> None:
        fit, line = self.fit, pieces[:, LINE].astype(np.int64)
        stays = fit.spells._replace(exit=0 * line, origin=fit.placing.place[self.lines.state[line]])
        weigh(pieces, self.lines, stays, fit.slots, self.weights, holder, 0, column, sums, claims)


def _pieces(stop: Floats, money: Floats) -> Floats:
    """Each as a spell of its own."""
    line, month = np.nonzero(~np.isnan(stop))
    pieces = np.empty((len(line), MONEY + 3))
    pieces[:, SPELL], pieces[:, LINE] = np.arange(len(line)), line
    pieces[:, START], pieces[:, STOP], pieces[:, MONEY:] = month / MONTHS_A_YEAR, stop[line, month], money[line, month]
    return pieces
