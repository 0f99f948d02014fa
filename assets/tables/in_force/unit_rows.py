"""The policies in force, once valued, as the tables of the step `unit_reserves`."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from scaledflow.assets.engine.run import Run
from scaledflow.assets.storage.warehouse import Columns
from scaledflow.assets.tables.loaders.contracts import segment_contracts
from scaledflow.assets.tables.loaders.crosses import Cross, joined
from scaledflow.assets.tables.loaders.landmark_figures import NO_MASS, has_tail
from scaledflow.assets.tables.loaders.methods import shifts
from scaledflow.estimators.arrays import Floats, Ints
from scaledflow.estimators.in_force.months import MonthlyLandmarks, Months


class Held(NamedTuple):
    """The policies of one segment and state, by their exact duration. Shapes are (durations,)."""

    years: Floats
    policies: Ints
    size: Floats
    weight: Floats


class Valued(NamedTuple):
    segment: str
    state: int
    held: Held
    months: Months
    derivative: Floats | None


def unit_tables(run: Run, valued: Sequence[Valued]) -> dict[str, Columns]:
    """Each table by its name. With no policy in force they are empty, and keep their types."""
    every = _Every.of(run, valued)
    return {
        "unit_reserves": _monthly(run, every),
        "net_reserves": _net(every),
        "shifted_portfolio": _shifted(run, every),
        "portfolio_errors": joined(
            [Cross({"segment": "", "state": np.empty(0, object)}, se=0.0), *_errors(run, valued)]
        ),
    }


class _Every(NamedTuple):
    """All parts end to end, each a segment and a state. The tails are 0 unless the settings ask for them."""

    keys: Columns  # (parts,)
    paid_until: Floats  # (parts, states)
    part: Ints  # (months,), as are `start` and `landmarks`
    start: Floats
    landmarks: MonthlyLandmarks
    month: Ints  # (durations,), as is `held`
    held: Held
    reserve: Floats  # (durations, curves), as is `tail`
    tail: Floats

    @classmethod
    def of(cls, run: Run, valued: Sequence[Valued]) -> "_Every":
        contracts, states, curves = run.load(segment_contracts), run.model.states, len(shifts(run))
        keys = {
            "segment": np.array([part.segment for part in valued], object),
            "state": np.array([states[part.state] for part in valued], object),
        }
        ends = {contract: np.minimum(contract.in_force_until, contract.term) for contract in set(contracts.values())}
        paid_until = np.array([ends[contracts[part.segment]] for part in valued]).reshape(-1, len(states))
        none, no_numbers, blank = np.empty(0), np.empty(0, np.int64), MonthlyLandmarks.blank(0, len(states), curves)
        each = [Months(none, no_numbers, blank, blank.reserve, blank.tail, {}), *(part.months for part in valued)]
        held = Held._make(_end_to_end([Held(none, no_numbers, none, none), *(part.held for part in valued)]))
        landmarks = MonthlyLandmarks._make(_end_to_end([months.landmarks for months in each]))
        start, month, reserve, tail = _end_to_end([(m.start, m.of, m.reserve, m.tail) for m in each])
        counts, durations = (np.array([len(months[n]) for months in each[1:]], np.int64) for n in (0, 1))
        month += np.repeat(np.cumsum(counts) - counts, durations)
        if not has_tail(run):
            tail[:], landmarks.tail[:] = 0.0, 0.0
        return cls(
            keys, paid_until, np.repeat(np.arange(len(valued)), counts), start, landmarks, month, held, reserve, tail
        )

    def keys_at(self, parts: Ints) -> dict[str, Any]:
        return {name: column[parts] for name, column in self.keys.items()}


def _end_to_end(parts: Iterable[Iterable[Any]]) -> Iterator[Any]:
    return map(np.concatenate, zip(*parts, strict=True))


def _totals(column: Any, group: Ints) -> Any:
    """The sum for each of the groups, which rise from 0."""
    return np.add.reduceat(column, np.flatnonzero(np.diff(group, prepend=-1))) if len(group) else column


def _monthly(run: Run, every: _Every) -> Columns:
    held, found, month = every.held, every.landmarks, every.month
    is_paid = found.horizon[:, None] < every.paid_until[every.part]
    short = np.where(is_paid, np.abs(found.occupation), 0.0).sum(axis=1) > NO_MASS
    zero, sample = short[month] & (every.reserve[:, 0] == 0), found.policies
    return every.keys_at(every.part) | {
        "duration": every.start,
        **{name: _totals(getattr(held, name), month) for name in ("policies", "size", "weight")},
        "horizon": found.horizon,
        "reserve": _means(every.reserve[:, 0], held.weight, month),
        "due": found.due,
        "tail": _means(every.tail[:, 0], held.weight, month),
        "sample": sample,
        "stops_short": short,
        "is_thin": found.is_thin | ((sample > 0) & (sample < run.settings.valuation.thin)),
        "zero_policies": _totals(held.policies * zero, month),
        "zero_size": _totals(held.size * zero, month),
    }


def _means(values: Floats, weights: Floats, month: Ints) -> Floats:
    """Equal values keep their digits."""
    first, whole = values[np.diff(month, prepend=-1) > 0], _totals(weights, month)
    beyond = np.subtract(values, first[month], out=np.zeros(len(values)), where=values != first[month])
    return np.asarray(first + np.divide(_totals(weights * beyond, month), whole, out=0 * whole, where=whole != 0))


def _net(every: _Every) -> Columns:
    """The figures at each exact duration, in the months within which a lump sum has fallen due for some policy."""
    reserve, tail, found, month = every.reserve[:, 0], every.tail[:, 0], every.landmarks, every.month
    (rows,) = np.isin(month, month[(reserve != found.reserve[month, 0]) | (tail != found.tail[month, 0])]).nonzero()
    values = {"years": every.held.years[rows], "reserve": reserve[rows], "tail": tail[rows]}
    return every.keys_at(every.part[month[rows]]) | values


def _shifted(run: Run, every: _Every) -> Columns:
    part, weight, parts = every.part[every.month], every.held.weight[:, None], len(every.paid_until)
    return every.keys_at(np.arange(parts).repeat(len(shifts(run)))) | {
        "shift": np.tile(shifts(run), parts),
        "reserve": _totals(weight * every.reserve, part).ravel(),
        "tail": _totals(weight * every.tail, part).ravel(),
    }


def _errors(run: Run, valued: Sequence[Valued]) -> Iterator[Cross]:
    """The standard error of each state's total, and with no state that of each segment's: a policy counts in both."""
    for segment, parts in groupby(valued, attrgetter("segment")):
        each = {run.model.states[part.state]: part.derivative for part in parts if part.derivative is not None}
        if each:
            se = [math.sqrt(np.dot(derivative, derivative)) for derivative in (*each.values(), sum(each.values()))]
            yield Cross({"segment": segment, "state": [*each, None]}, se=se)
