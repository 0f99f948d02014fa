"""Why a projected reserve moved since the previous date, and what was paid meanwhile against what was expected."""

from datetime import date
from functools import partial

import numpy as np

from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Details, Step, step
from scaledflow.assets.storage.frames import cross
from scaledflow.assets.tables.book.basis import basis
from scaledflow.assets.tables.book.projection import in_force, projection
from scaledflow.assets.tables.book.results import portfolio
from scaledflow.assets.tables.in_force.comparison import (
    MOVEMENT_CHECKS,
    Comparison,
    Payments,
    actual_expected_rows,
    put_movement,
)
from scaledflow.assets.tables.in_force.previous_run import PreviousRun, compared
from scaledflow.assets.tables.loaders.by_policy import book
from scaledflow.assets.tables.loaders.by_policy.experience import read_basis
from scaledflow.assets.tables.loaders.by_policy.projections import (
    actually_paid,
    added,
    by_shard,
    holdings,
    is_projected,
    project,
    projector,
)
from scaledflow.assets.tables.loaders.rates import curve
from scaledflow.assets.tables.loaders.segments import segment_names
from scaledflow.estimators.arrays import Floats, Ints
from scaledflow.estimators.basis.entries import Basis
from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.in_force.movement import Arriving, Leaving, steps
from scaledflow.estimators.projection.kernel import Holdings
from scaledflow.estimators.terms.contract import payment_names

_COMPARED: list[Step] = [in_force, basis, projection]
_TODAY = """
    select coalesce(today.own, -1)
    from previous_in_force as old
    left join (select own, policy::varchar as policy from policy_columns semi join spells using (own)) as today
        using (policy)
    order by old.own
"""


@step("in_force", deps=_COMPARED, when=is_projected, checks=MOVEMENT_CHECKS, watches_files=True, exported=True)
def movement(run: Run) -> Details:
    """One row for each segment and step from the previous date's reserve to this one's. The steps add up."""
    return put_movement(run, run.load(_compare))


@step("in_force", deps=[movement, *_COMPARED], when=is_projected, exported=True)
def actual_expected(run: Run) -> None:
    """One row for each segment and payment: the period's cash flow of the policies in force at its start."""
    run.warehouse.put("actual_expected", actual_expected_rows(run, run.load(_compare)))


@step("in_force", deps=[movement, *_COMPARED], when=is_projected, exported=True)
def experience_by_jump(run: Run) -> None:
    """One row for each segment and entry of the basis: its part of the movement's step `experience`."""
    by_jump, sections = run.load(_compare).by_jump, run.settings.basis
    since = np.array([run.previous.as_of if run.previous else None], "datetime64[D]")
    jumps = [("+".join(section.origin), section.to) for section in sections]
    keys = {"segment": np.array(list(by_jump), object), "since": since, "from, to": jumps}
    run.warehouse.put("experience_by_jump", cross(keys, reserve=np.array(list(by_jump.values()), float)))


def _compare(run: Run) -> Comparison:
    return compared(run, _explain, portfolio, [projection])


def _explain(previous: PreviousRun, run: Run) -> Comparison:
    """Change one thing at a time: the durations, the policies, each jump's ratios, the curve."""
    old, today = previous.run, run.settings.as_of
    was, now = holdings(old), holdings(run)
    run.warehouse.put(
        "previous_in_force",
        old.warehouse.columns("select own, policy::varchar as policy from in_force"),
        temporary=True,
    )
    (same,) = run.warehouse.arrays(_TODAY).values()  # each old policy's number today
    reached = book.durations_at(old, today)[was.policy]
    aged = np.concatenate(book.each(old, partial(_aged, today), given=by_shard(old, was._replace(now=reached))))
    chain = np.hstack(book.each(run, partial(_from_old_basis_to_new, read_basis(old), curve(old))))

    names = sorted({*previous.opening, *segment_names(old), *segment_names(run)})
    old_segment, segment = (
        np.searchsorted(names, segment_names(side))[held.group] for side, held in ((old, was), (run, now))
    )
    leaving = Leaving(
        old_segment, 0 * old_segment + 1, np.isin(same, now.policy), *map(_no_tail, (_reserves(old), aged))
    )
    arriving = Arriving(
        segment, 0 * segment + 1, np.isin(now.policy, same), *map(_no_tail, (chain[0], chain[-1], _reserves(run)))
    )
    moved = steps(np.array([previous.opening.get(name, (0, 0.0, 0.0)) for name in names], float), leaving, arriving)
    by_jump = np.column_stack([np.bincount(segment, change, len(names)) for change in np.diff(chain, axis=0)])
    present = [n for n, name in enumerate(names) if name in previous.opening or n in old_segment or n in segment]
    actual, expected = _paid(old, run, was._replace(until=reached), same)
    return Comparison(
        {names[n]: moved[n] for n in present}, actual, expected, by_jump={names[n]: by_jump[n] for n in present}
    )


def _aged(today: date | None, old: Run, held: Holdings) -> Floats:
    found = project(old, projector(old), book.policies_at(old, today), held, 0)
    return found.reserves[:, 0]


def _from_old_basis_to_new(before: Basis, old_curve: Curve, run: Run) -> Floats:
    """Today's policies on the old curve: on the old ratios, and after each entry has taken its new ones."""
    new, held = read_basis(run), holdings(run)
    method, policies = projector(run).with_(curves=[old_curve]), run.load(book.own_terms).policies
    mixed = Basis(new.entries, new.used.copy(), new.carried.copy())
    for entry, earlier in zip(new.entries, before.entries, strict=True):  # a new cell has no old ratio
        place = {name: n for n, name in enumerate(earlier.cell_names, earlier.first_cell)}
        for n, name in enumerate(entry.cell_names, entry.first_cell):
            if name in place:
                mixed.used[n], mixed.carried[n] = before.used[place[name]], before.carried[place[name]]

    def valued() -> Floats:
        return project(run, method.with_(basis=mixed), policies, held, 0).reserves[:, 0]

    chain = [valued()]
    for entry in new.entries:
        own = slice(entry.first_cell, entry.first_cell + entry.cell_count)
        is_same = all(np.array_equal(a[own], b[own], equal_nan=True) for a, b in zip(mixed[1:], new[1:], strict=True))
        mixed.used[own], mixed.carried[own] = new.used[own], new.carried[own]
        chain.append(chain[-1] if is_same else valued())
    return np.array(chain)


def _paid(old: Run, run: Run, was: Holdings, same: Ints) -> tuple[Payments, Payments]:
    """By the old segments, with `elapsed` counted from the old date on both sides."""
    names, (then, payments) = segment_names(old), (payment_names(side.load(book.contracts)) for side in (old, run))
    expected = added(book.each(old, _expected, given=by_shard(old, was)))
    today, shape = was._replace(policy=same).some(np.flatnonzero(same >= 0)), (len(names), len(payments), 1)
    actual = added(book.each(run, partial(_actual, old.settings.as_of, shape), given=by_shard(run, today)))[..., 0]
    held = [(n, name, contract) for n, (name, contract) in enumerate(book.segment_terms(old).items()) if n in was.group]
    return (
        {name: dict(zip(payments, actual[n].tolist(), strict=True)) for n, name, _ in held},
        {name: {p.name: float(expected[n, then.index(p.name)]) for p in c.payments} for n, name, c in held},
    )


def _expected(old: Run, held: Holdings) -> Floats:
    found = project(old, projector(old), old.load(book.own_terms).policies, held, len(segment_names(old)))
    return np.asarray(found.flows[..., 0].sum(axis=2))


def _actual(since: date | None, shape: tuple[int, ...], run: Run, held: Holdings) -> Floats:
    return actually_paid(run, book.policies_at(run, since), held, np.inf, shape)


def _reserves(run: Run) -> Floats:
    return np.asarray(run.warehouse.arrays("select reserve from projected order by own")["reserve"])


def _no_tail(reserves: Floats) -> Floats:
    return np.column_stack([reserves, 0 * reserves])
