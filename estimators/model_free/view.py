"""`saj` with each policy's own payments, in one fit.

The mass in a state is shared among those at risk there in proportion to their H, and each share gets its policy's
payments: a figure is the sum over the policies of the integral of p_j(t-) / I_j(t) H(t) B(dt). Payments that are not
scaled take the classic estimate, over the mean size. Mass in an absorbing state keeps the share that brought it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from operator import methodcaller
from typing import NamedTuple, TypeVar

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, Map, lazy
from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.model_free.common import Scales
from scaledflow.estimators.model_free.derivatives import MassWorth, add_squares
from scaledflow.estimators.model_free.holders import Holders
from scaledflow.estimators.model_free.ledger import Common, Ledger
from scaledflow.estimators.model_free.paid import tasks
from scaledflow.estimators.model_free.pieces import OwnSpells
from scaledflow.estimators.model_free.scattered import Scattered
from scaledflow.estimators.model_free.slots import SlotFit, fit_slots
from scaledflow.estimators.model_free.weighing import Claims, Weights, weigh
from scaledflow.estimators.samples.spells import NONE
from scaledflow.estimators.terms.contract import RATE

T = TypeVar("T")

DEFERRED_HELD = 2**24  # numbers kept for the payments of absorbing states; a longer grid goes through in parts
MANY = 500  # spells: with fewer it does not pay to weigh their common pieces together
_SINCE = -1.0  # before anything is due


class OwnFlows(NamedTuple):
    accumulated: Floats  # (grid, curves, payments), without what is due at the start
    due: float
    se: float = math.nan  # of the total at the last grid time, on the first curve


class _Sums(NamedTuple):
    lines: Floats  # (grid + 1, lines, curves): paid in each interval, and then due at the start
    paid: Floats  # as in `Claims`


@dataclass(frozen=True)
class ModelFreeView:
    """Figures for each unit of H at the sample's start, at the rising times of a grid that ends at the horizon."""

    holders: Holders | Scattered
    grid: Floats
    curves: Sequence[Curve]
    map: Map = map

    def flows(self) -> OwnFlows:
        return self._flows(self._add_up(None).lines)

    def reserve(self) -> OwnFlows:
        """With its standard error, in the same pass. The grid is the horizon alone."""
        own = np.zeros((len(self.holders.sizes), 1, 1)) if isinstance(self.holders, Holders) else None
        sums, variance = self._add_up((0, 1), own), np.zeros((1, 2))
        if own is None:  # shards keep nothing between passes
            variance[0, 0] = self._variance((0, 1), sums)[0, -1]
        else:
            terms = self._terms(sums, np.zeros(len(self._scale), np.int64), 1, (0, 1))
            self._add_squares(slice(0, len(self._holder)), own, terms, variance)
        return self._flows(sums.lines)._replace(se=math.sqrt(variance[0, 0]))

    def errors(self) -> Floats:
        """Standard errors of what has accumulated on the first curve. Shape (grid, payments + 1), the total last."""
        times, absorbing = len(self.grid), int(self.holders.payer.lines.absorbing.sum())
        at_once = max(DEFERRED_HELD // (absorbing * self._fit.mass.size), 4) if absorbing else times
        variance = sum(self._variance((low, min(low + at_once, times))) for low in range(0, times, at_once))
        return np.asarray(np.sqrt(variance))

    @lazy
    def _fit(self) -> SlotFit:
        return fit_slots(self.holders.sample, self.grid, self.curves, not self.holders.payer.lines.scaled.all())

    @lazy
    def _scale(self) -> Floats:
        count, total = self._totals
        return np.where(self.holders.payer.lines.scaled, 1.0, count / total if total else 0.0)

    @lazy
    def _totals(self) -> tuple[int, float]:
        return self.holders.totals

    @property
    def _here(self) -> Holders:
        assert isinstance(self.holders, Holders), "only within `_each`"
        return self.holders

    def _each(self, work: Callable[["ModelFreeView"], T]) -> list[T]:
        """On a view of each shard's policies, with the fit of them all."""
        if isinstance(self.holders, Holders):
            return [work(self)]
        return self.holders.each(partial(_on_shard, work, self.grid, self.curves, self._fit, self._totals))

    @lazy
    def _by_policy(self) -> tuple[Ints, Floats]:
        """Each one's first spell, and its tilt, as `add_squares` takes them."""
        (count, total), sizes = self._totals, self._here.sizes
        first_spell = np.append(np.flatnonzero(self._here.sample.spells.first), len(self._holder))
        return first_spell, sizes / total - 1 / count if total else 0 * sizes

    @lazy
    def _weights(self) -> Weights:
        return Weights.of(self._fit.slots, self._fit.share, self._fit.states, self._scale)

    @lazy
    def _holder(self) -> Ints:
        return self._here.sample.spells.owner.astype(np.int64)

    def _flows(self, lines: Floats) -> OwnFlows:
        payer = self.holders.payer
        by_payment = lines[:-1].transpose(0, 2, 1) @ np.eye(len(payer.contract.payments))[payer.lines.payment]
        return OwnFlows(np.cumsum(by_payment, axis=0), float(lines[-1, :, 0].sum()))

    @lazy
    def _scales(self) -> Scales:
        return Scales(self.holders.payer.lines, self._fit, self._weights)

    def _common(self, column: Ints) -> Common:
        return (
            self._scales.common(column, self._claims(None)) if len(self._holder) >= MANY else Common.none(len(column))
        )

    def _pieces(self, part: slice, common: Common, columns: int) -> Iterator[tuple[slice, Floats, Ledger]]:
        here, figures = self._here, (len(self.grid) + 1, columns)
        return here.payer.pieces(here.spells, part, *self._window, kept=here.kept, common=common, figures=figures)

    @property
    def _window(self) -> tuple[float, float, Floats]:
        return _SINCE, self.grid[-1], self._fit.slots.edges - _SINCE

    def _claims(self, reported: tuple[int, int] | None) -> Claims:
        lines, (low, high) = self.holders.payer.lines, reported or (0, 1)
        slots = len(self._fit.mass) if reported else 0
        sources = np.where(lines.absorbing, self._fit.states * (high - low), 1)
        runs = (lines.kind == RATE) & (lines.absorbing == 0)
        sums = np.zeros((slots, sources.sum())), np.zeros((slots + 1, runs.sum(), 3))
        return Claims(*sums, np.cumsum(sources) - sources, np.where(runs, np.cumsum(runs) - 1, NONE), (low, high))

    def _sources(self, column: Ints, columns: int, reported: tuple[int, int]) -> tuple[Ints, Ints]:
        """The channel of each source of `Claims`, and its column in `MassWorth`."""
        lines, states, later = self.holders.payer.lines, self._fit.states, reported[1] - reported[0] - 1
        place, found = np.cumsum(self.holders.sample.model.transient) - 1, []
        for line, first in enumerate(states * (1 - lines.scaled)):
            if lines.absorbing[line]:
                found += [
                    (first + j, m) for j in range(states) for m in (column[line], *range(columns, columns + later))
                ]
                columns += later
            else:
                found.append((first + place[lines.state[line]], column[line]))
        channel, into = np.array(found, np.int64).reshape(-1, 2).T.copy()
        return channel, into

    def _add_up(self, reported: tuple[int, int] | None, own: Floats | None = None) -> _Sums:
        """One pass. It gathers claims if some times are `reported`, and each policy's sum in `own`."""
        shared, fit = self._unobserved(reported), self._fit
        total, paid = np.zeros_like(shared.lines), np.zeros_like(shared.paid)
        for sums in self._each(methodcaller("_observed", reported, own)):
            total, paid = total + sums.lines, paid + sums.paid
        if reported:
            channel, _ = self._sources(np.arange(len(self._scale)), len(self._scale), reported)
            np.copyto(paid, shared.paid, where=fit.at_risk[:, channel] == 0)
        return _Sums(total + shared.lines, paid)

    def _observed(self, reported: tuple[int, int] | None, own: Floats | None) -> _Sums:
        spells, lines, fit, weights = self._here.spells, self.holders.payer.lines, self._fit, self._weights
        each_line, nobody = np.arange(len(lines.kind)), np.zeros(len(spells.own), np.int64)
        shape = len(self.grid) + 1, len(each_line), len(self.curves)
        common = self._common(0 * each_line)

        def task(part: slice) -> _Sums:
            total, claims, money = np.zeros(shape), self._claims(reported), np.zeros_like(common.unit)
            for chunk, pieces, ledger in self._pieces(part, common, int(own is not None)):
                holder = nobody if own is None else self._holder
                first, last = holder[chunk.start], holder[chunk.stop - 1] + 1
                sums = np.zeros((last - first, *shape))
                weigh(pieces, lines, fit.spells, fit.slots, weights, holder, first, each_line, sums, claims)
                total, money = total + sums.sum(axis=0), money + ledger.money
                if own is not None:
                    own[first:last, 0, 0] = sums[:, 0, :, 0].sum(axis=1) + ledger.own[:, 0, 0]
            self._scales.add(common, money, total, claims)
            return _Sums(total, claims.settled(fit.slots))

        total, paid = np.zeros(shape), self._claims(reported).paid
        for sums in self.map(task, tasks(spells, paid.size)):
            total, paid = total + sums.lines, paid + sums.paid
        return _Sums(total, paid)

    def _unobserved(self, reported: tuple[int, int] | None) -> _Sums:
        """Mass with nobody at risk gets the payments that all policies share, as a stay of the one with most time."""
        holders, fit, claims, lines = self.holders, self._fit, self._claims(reported), self.holders.payer.lines
        sums, mass = np.zeros((1, len(self.grid) + 1, len(lines.kind), len(self.curves))), fit.unobserved
        mass[: fit.slots.opening] = 0.0
        if mass.any() and holders.shared_lines:
            weights, each_line = Weights.of(fit.slots, mass, fit.states, self._scale), np.arange(len(lines.kind))
            for j, state in enumerate(np.flatnonzero(holders.sample.model.transient)):
                if len(blind := np.flatnonzero(mass[:, j :: fit.states].any(axis=1))):
                    start = fit.slots.edges[max(fit.slots.cell[blind[0]] - 1, 0)]
                    given = holders.longest, start, self.grid[-1] + 1, math.nan, state, NONE, 1.0, 1.0, 1.0
                    stay, first = OwnSpells._make(np.array([value]) for value in given), np.zeros(1, np.int64)
                    passage = fit.spells._replace(exit=first, origin=first + j)
                    for _, pieces, _ in holders.payer.pieces(stay, slice(0, 1), *self._window, holders.shared_lines):
                        weigh(pieces, lines, passage, fit.slots, weights, first, 0, each_line, sums, claims)
        return _Sums(sums[0], claims.settled(fit.slots))

    def _terms(self, sums: _Sums, column: Ints, columns: int, reported: tuple[int, int]) -> "_Terms":
        lines, (low, high) = self.holders.payer.lines, reported
        deferred = column[lines.absorbing > 0]
        width = columns + len(deferred) * (high - low - 1)
        worth = MassWorth.of(self._fit, sums.paid, *self._sources(column, columns, reported), width, high)
        unscaled = (sums.lines[:, :, 0] * (1 - lines.scaled)) @ np.eye(columns)[column]
        return _Terms(unscaled, worth, deferred, low)

    def _add_squares(self, chunk: slice, own: Floats, terms: "_Terms", variance: Floats) -> None:
        (first_spell, tilt), (unscaled, worth, deferred, low) = self._by_policy, terms
        first, work = np.searchsorted(first_spell, chunk.start), np.zeros((3, sum(worth.carry.shape[1:])))
        some = first_spell[first:], own, tilt[first:]
        add_squares(self._fit.spells, *some, unscaled, worth, deferred, low, work, variance)

    def _variance(self, reported: tuple[int, int], sums: _Sums | None = None) -> Floats:
        """Zero outside the `reported` grid times."""
        payer, payments = self.holders.payer, len(self.holders.payer.contract.payments)
        terms = self._terms(sums or self._add_up(reported), payer.lines.payment, payments, reported)
        return sum(self._each(methodcaller("_squares", terms)), np.zeros((len(self.grid), payments + 1)))

    def _squares(self, terms: "_Terms") -> Floats:
        payer, spells, fit, holder = self.holders.payer, self._here.spells, self._fit, self._holder
        lines, payments, claims = payer.lines, len(payer.contract.payments), self._claims(None)
        common = self._common(lines.payment)

        def task(part: slice) -> Floats:
            variance = np.zeros((len(self.grid), payments + 1))
            for chunk, pieces, ledger in self._pieces(part, common, payments):
                first, own = holder[chunk.start], ledger.own.reshape(*ledger.own.shape, 1)
                weigh(pieces, lines, fit.spells, fit.slots, self._weights, holder, first, lines.payment, own, claims)
                self._add_squares(chunk, ledger.own, terms, variance)
            return variance

        return sum(self.map(task, tasks(spells)), np.zeros((len(self.grid), payments + 1)))


class _Terms(NamedTuple):
    """As `add_squares` takes them, for all policies."""

    unscaled: Floats
    worth: MassWorth
    deferred: Ints
    low: int


def _on_shard(
    work: Callable[[ModelFreeView], T],
    grid: Floats,
    curves: Sequence[Curve],
    fit: SlotFit,
    totals: tuple[int, float],
    holders: Holders,
) -> T:
    view = ModelFreeView(holders, grid, curves)
    vars(view).update(_fit=fit._replace(spells=fit.placing.of(holders.sample)), _totals=totals)
    return work(view)
