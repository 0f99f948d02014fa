"""The policies in force, once valued, as the tables of the step `unit_reserves`."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from scaledflow.assets.engine.run import Run
from scaledflow.assets.storage.frames import cross, stack
from scaledflow.assets.storage.warehouse import Columns
from scaledflow.assets.tables.loaders.contracts import segment_contracts
from scaledflow.assets.tables.loaders.landmark_figures import figures, has_tail
from scaledflow.assets.tables.loaders.methods import shifts
from scaledflow.assets.tables.loaders.segments import segment_names
from scaledflow.estimators.arrays import Floats, Ints
from scaledflow.estimators.reserves.in_force import Month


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
    months: list[Month]
    derivative: Floats | None


def unit_tables(run: Run, valued: Sequence[Valued]) -> dict[str, Columns]:
    """Each table by its name. With no policy in force they are empty, and keep their types."""
    nothing = Valued(segment_names(run)[0], 0, Held(np.empty(0), np.empty(0, int), np.empty(0), np.empty(0)), [], None)
    no_key = {"segment": "", "state": np.empty(0, object)}
    return {
        "unit_reserves": stack([_monthly(run, part) for part in valued or [nothing]]),
        "net_reserves": stack([cross(no_key, years=0.0, reserve=0.0, tail=0.0), *_net(run, valued)]),
        "shifted_portfolio": stack([cross(no_key, shift=0.0, reserve=0.0, tail=0.0), *_shifted(run, valued)]),
        "portfolio_errors": stack([cross(no_key, se=0.0), *_errors(run, valued)]),
    }


def _key(run: Run, part: Valued) -> dict[str, str]:
    return {"segment": part.segment, "state": run.model.states[part.state]}


def _tail(run: Run, month: Month) -> Floats:
    return month.tail if has_tail(run) else np.zeros(month.tail.shape)


def _monthly(run: Run, part: Valued) -> Columns:
    held, months, found = part.held, part.months, [month.landmark for month in part.months]
    values = figures(run, run.load(segment_contracts)[part.segment], found)
    sample, short = np.array(values["policies"], int), np.array(values["stops_short"], bool)
    zero, firsts = np.zeros(len(held.years), bool), [month.members[0] for month in months]  # the durations rise
    for month, stops in zip(months, short, strict=True):
        zero[month.members] = stops & (month.reserve[:, 0] == 0)

    def total(column: Floats | Ints) -> Floats:
        return np.asarray(np.add.reduceat(column, firsts) if months else column)

    leans = np.array([reserve.thin is not None for reserve in found], bool)
    return cross(
        _key(run, part) | {"duration": [month.start for month in months]},
        **{name: total(getattr(held, name)) for name in ("policies", "size", "weight")},
        horizon=values["horizon"],
        reserve=[_mean(month.reserve[:, 0], held.weight[month.members]) for month in months],
        due=values["due"],
        tail=[_mean(_tail(run, month)[:, 0], held.weight[month.members]) for month in months],
        sample=sample,
        stops_short=short,
        is_thin=leans | ((sample > 0) & (sample < run.settings.valuation.thin)),
        zero_policies=total(held.policies * zero),
        zero_size=total(held.size * zero),
    )


def _mean(values: Floats, weights: Floats) -> float:
    """Equal values keep their digits."""
    if len(values) == 1:
        return float(values[0])
    return float(values[0] + (weights @ (values - values[0]) / weights.sum() if weights.any() else 0.0))


def _net(run: Run, valued: Sequence[Valued]) -> Iterator[Columns]:
    """The figures at each exact duration, in the months within which a lump sum has fallen due for some policy."""
    for part in valued:
        for month in part.months:
            flows, reserve, tail = month.landmark.flows, month.reserve[:, 0], _tail(run, month)[:, 0]
            if (reserve != flows.reserve[0]).any() or (has_tail(run) and (tail != flows.tail[0]).any()):
                yield cross(_key(run, part) | {"years": part.held.years[month.members]}, reserve=reserve, tail=tail)


def _shifted(run: Run, valued: Sequence[Valued]) -> Iterator[Columns]:
    for part in valued:
        weights = [(month, part.held.weight[month.members]) for month in part.months]
        reserve = sum(weight @ month.reserve for month, weight in weights)
        tail = sum(weight @ _tail(run, month) for month, weight in weights)
        yield cross(_key(run, part) | {"shift": shifts(run)}, reserve=reserve, tail=tail)


def _errors(run: Run, valued: Sequence[Valued]) -> Iterator[Columns]:
    """The standard error of each state's total, and with no state that of each segment's: a policy counts in both."""
    for segment, parts in groupby(valued, attrgetter("segment")):
        each = {run.model.states[part.state]: part.derivative for part in parts if part.derivative is not None}
        if each:
            se = [np.linalg.norm(derivative) for derivative in (*each.values(), sum(each.values()))]
            yield cross({"segment": segment, "state": [*each, None]}, se=se)
