"""Two dates compared, where each policy is valued at the landmark of its completed months."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scaledflow import sql
from scaledflow.assets.engine.run import Run
from scaledflow.assets.tables.in_force.comparison import Comparison, Payments
from scaledflow.assets.tables.in_force.previous_run import PreviousRun
from scaledflow.assets.tables.loaders.contracts import segment_contracts
from scaledflow.assets.tables.loaders.landmark_figures import has_tail
from scaledflow.assets.tables.loaders.methods import estimators, valuer
from scaledflow.assets.tables.loaders.rates import curve
from scaledflow.assets.tables.loaders.samples import samples
from scaledflow.assets.tables.loaders.segments import segment_names
from scaledflow.estimators.arrays import Flags, Floats, Ints
from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.in_force.movement import Arriving, Leaving, steps
from scaledflow.estimators.in_force.valuing import expected_payments, value_in_force
from scaledflow.estimators.reserves.actual_payments import own_cash_flows
from scaledflow.estimators.samples.spells import Spells

_IN_FORCE = """
    select policy::varchar as policy, name as segment, state, issue, years, size * factor as weight
    from in_force join segments using (segment)
"""
_SIDE = """
    select
        list_position($names, {side}_segment) - 1, {side}_state, {side}_years, {side}_weight, policies,
        {other}_segment is not null, aged_years
    from movers where {side}_segment is not null order by rowid
"""
_AS_VALUED = """
    select coalesce(net.reserve, unit.reserve), coalesce(net.tail, unit.tail)
    from movers
    join states on new_state = states.state
    join unit_reserves as unit
        on (unit.segment, unit.state, completed_months(duration)) = (new_segment, name, completed_months(new_years))
    left join net_reserves as net on (net.segment, net.state, net.years) = (new_segment, name, new_years)
    order by movers.rowid
"""


class _Side(NamedTuple):
    """The groups of policies in force at one of the dates. Shapes are (groups,)."""

    segment: Ints
    state: Ints
    years: Floats
    weight: Floats
    policies: Ints
    at_both: Flags
    aged_years: Floats


def compare_at_landmarks(previous: PreviousRun, run: Run) -> Comparison:
    old, warehouse = previous.run, run.warehouse
    warehouse.put("previous_in_force", old.warehouse.columns(_IN_FORCE), temporary=True)
    warehouse.execute(f"create or replace temp table movers as {sql.render('movers')}", {"as_of": run.settings.as_of})
    names = sorted({*previous.opening, *segment_names(old), *segment_names(run)})
    was, now = (
        _Side(*warehouse.arrays(_SIDE.format(side=side, other=other), {"names": names}).values())
        for side, other in (("old", "new"), ("new", "old"))
    )
    opening = np.array([previous.opening.get(name, (0, 0.0, 0.0)) for name in names], float)
    moved = steps(opening, *_chain(old, run, names, was, now))
    present = {*previous.opening, *(names[n] for n in np.union1d(was.segment, now.segment))}
    expected, cut_short = _expected(old, names, was)
    message = (
        f"For {cut_short:,} of the policies in force on {old.settings.as_of} that date's estimates end before today, "
        'and the expected payments with them, while the actual ones go on; close them with tail = "technical".'
    )
    by_segment = {name: moved[n] for n, name in enumerate(names) if name in present}
    return Comparison(by_segment, _actual(old, run), expected, {"expected_covers_period": message} if cut_short else {})


def _chain(old: Run, new: Run, names: list[str], was: _Side, now: _Side) -> tuple[Leaving, Arriving]:
    """Change one thing at a time: the durations, the policies, the experience, the curve."""
    old_curve, closing = curve(old), np.column_stack(list(new.warehouse.arrays(_AS_VALUED).values()))
    same_curve = all(map(np.array_equal, vars(old_curve).values(), vars(curve(new)).values()))
    on_old_curve = closing if same_curve else _valued(new, old_curve, names, now)

    every = _Side._make(map(np.hstack, zip(was, was._replace(years=was.aged_years), now, strict=True)))
    then, aged, before = np.split(_valued(old, old_curve, names, every), np.arange(1, 3) * len(was.years))
    is_new = ~np.isin(names, segment_names(old))[now.segment]  # a new segment has no old experience
    before[is_new] = on_old_curve[is_new]
    return (
        Leaving(was.segment, was.policies, was.at_both, *(was.weight[:, None] * unit for unit in (then, aged))),
        Arriving(
            now.segment,
            now.policies,
            now.at_both,
            *(now.weight[:, None] * unit for unit in (before, on_old_curve, closing)),
        ),
    )


def _cells(run: Run, names: list[str], side: _Side) -> Iterator[tuple[str, int, Ints]]:
    """Each segment of the run and state, with the places of its groups."""
    key, known = side.segment.astype(np.int64) * len(run.model.states) + side.state, run.load(segment_contracts)
    order = np.argsort(key, kind="stable")
    for here in np.split(order, np.flatnonzero(np.diff(key[order])) + 1) if len(key) else ():
        if (segment := names[side.segment[here[0]]]) in known:
            yield segment, int(side.state[here[0]]), here


def _valued(run: Run, spot: Curve, names: list[str], side: _Side) -> Floats:
    """The reserve and the tail per unit of H on the run's experience, shape (groups, 2)."""
    by_segment, terms, values = run.load(samples), run.load(segment_contracts), np.zeros((len(side.years), 2))
    for segment, state, here in _cells(run, names, side):
        method = valuer(run, estimators(run)[0], terms[segment], spot)
        plain = replace(method, curves=method.curves[:1], jackknife=False)
        months, _ = value_in_force(plain, by_segment[segment], state, side.years[here], side.weight[here])
        values[here, 0], values[here, 1] = months.reserve[:, 0], months.tail[:, 0] if has_tail(run) else 0.0
    return values


def _expected(old: Run, names: list[str], was: _Side) -> tuple[Payments, int]:
    """The expected payments, and the number of policies for which they stop within the period."""
    by_segment, terms, cut_short = old.load(samples), old.load(segment_contracts), 0
    totals: dict[str, Floats] = {}
    for segment, state, here in _cells(old, names, was):
        contract, since, until = terms[segment], was.years[here], was.aged_years[here]
        method = valuer(old, estimators(old)[0], contract, curve(old))
        paid, horizon = expected_payments(method, by_segment[segment], state, since, until, has_tail(old))
        totals[segment] = totals.get(segment, 0.0) + was.weight[here] @ paid
        end = contract.term if old.model.transient[state] else contract.paid_until(state)
        cut_short += 0 if has_tail(old) else int(was.policies[here] @ (horizon < np.minimum(until, end)))
    return {segment: _by_payment(old, segment, flows) for segment, flows in totals.items()}, cut_short


def _actual(old: Run, new: Run) -> Payments:
    query = sql.render("period_spells")
    segment, since, until, *columns = new.warehouse.arrays(query, {"as_of": new.settings.as_of}).values()
    names, firsts = np.unique(segment.astype(object), return_index=True)
    parts, terms = map(slice, firsts, [*firsts[1:], None]), old.load(segment_contracts)
    return {
        name: _by_payment(old, name, own_cash_flows(Spells(*columns)[part], since[part], until[part], terms[name]))
        for name, part in zip(names, parts, strict=False)
    }


def _by_payment(run: Run, segment: str, flows: Floats) -> dict[str, float]:
    payments = run.load(segment_contracts)[segment].payments
    return {payment.name: flow for payment, flow in zip(payments, flows.tolist(), strict=True)}
