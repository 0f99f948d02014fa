"""The policies in force at a date, and the way to project them."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np

from scaledflow import sql
from scaledflow.assets.config.settings import Settings
from scaledflow.assets.engine.each import first_own, is_split
from scaledflow.assets.engine.run import Run
from scaledflow.assets.tables.loaders.by_policy import book
from scaledflow.assets.tables.loaders.by_policy.experience import read_basis
from scaledflow.assets.tables.loaders.rates import curve
from scaledflow.estimators.arrays import Floats, Ints
from scaledflow.estimators.formulas.columns import PolicyColumns
from scaledflow.estimators.formulas.machine import FUZZ
from scaledflow.estimators.formulas.program import value_of
from scaledflow.estimators.model_free.paid import paid
from scaledflow.estimators.model_free.payer import Payer
from scaledflow.estimators.model_free.pieces import OwnSpells
from scaledflow.estimators.projection.book import BookProjector
from scaledflow.estimators.projection.kernel import Holdings
from scaledflow.estimators.projection.projector import Projection, Projector
from scaledflow.estimators.terms.contract import payment_names

_IN_FORCE = "select own, state, years, entered_years, open_end(), size, factor, segment from in_force order by own"
_SPELLS = """
    select own, start_years, stop_years, entered_years, state, target, size, factor, factor_after
    from spells order by own, start_years, start_step
"""


def is_projected(settings: Settings) -> bool:
    return bool(settings.basis and settings.valuation.in_force)


def holdings_at(run: Run, day: date | None) -> Holdings:
    """The policies in force, by segment. `until` is where their observation breaks off."""
    query, terms = sql.render("holdings", term_state=run.model.term_state), run.load(book.own_terms)
    held = Holdings(*run.warehouse.arrays(query, {"date": day}).values())
    kept = run.model.transient[held.state]
    for contract, rows in terms.by_contract(held.policy):
        for state in {
            state for payment in contract.payments for state in payment.states if not run.model.transient[state]
        }:
            here = rows[held.state[rows] == state]
            kept[here] = held.now[here] < value_of(contract.end_in(state), terms.policies[held.policy[here]]) - FUZZ
    return held.some(np.flatnonzero(kept))


def holdings(run: Run) -> Holdings:
    """Those of the valuation date."""
    return Holdings(*run.warehouse.arrays(_IN_FORCE).values())


def observed(run: Run) -> tuple[Ints, Ints]:
    """The policies that have a spell, and their segments."""
    own, segment = run.warehouse.arrays("select own, min(segment) from spells group by own order by own").values()
    return own, segment


def in_force_now(run: Run) -> tuple[PolicyColumns, Holdings]:
    return run.load(book.own_terms).policies, holdings(run)


def by_shard(run: Run, held: Holdings) -> list[Holdings]:
    """Each shard's part, under its own numbers, for `book.each`."""
    if not is_split(run):
        return [held]
    held, firsts = held.some(np.argsort(held.policy, kind="stable")), first_own(run)
    parts = (held.some(slice(*ends)) for ends in pairwise(np.searchsorted(held.policy, firsts)))
    return [part._replace(policy=part.policy - first) for part, first in zip(parts, firsts, strict=False)]


def projectors(run: Run, steps_a_year: Sequence[int] | None = None) -> list[Projector]:
    """Each contract's, on the run's basis and curve, by default with the steps that its projection took."""
    basis, spot = read_basis(run), curve(run)
    steps = run.details("projection")["steps_a_year"] if steps_a_year is None else steps_a_year
    each = [Projector(c, basis, [spot], run.settings.valuation.step, map=run.map) for c in run.load(book.contracts)]
    return [replace(one, per_year=n) for one, n in zip(each, steps, strict=False)] or each


def projector(run: Run, steps_a_year: Sequence[int] | None = None) -> BookProjector:
    return BookProjector(projectors(run, steps_a_year), run.load(book.own_terms).contract)


def added(parts: Sequence[Floats]) -> Floats:
    """The sum of the shards' arrays, of which some end sooner than others."""
    total = np.zeros(np.max([part.shape for part in parts], axis=0))
    for part in parts:
        total[tuple(map(slice, part.shape))] += part
    return total


def project(run: Run, method: BookProjector, policies: PolicyColumns, held: Holdings, groups: int = 1) -> Projection:
    """No policy drops out of the result: one whose formulas have no value stops the run."""
    found = method.project(policies, held, groups)
    for place, fault in sorted(found.faults.items()):
        raise book.policy_fault(run, int(held.policy[place]), fault)
    return found


def actually_paid(run: Run, policies: PolicyColumns, held: Holdings, period: float, shape: tuple[int, ...]) -> Floats:
    """What the contract paid these policies on their histories, on (now, until]. Shape (groups, payments, periods)."""
    terms, every, sums = run.load(book.own_terms), OwnSpells(*run.warehouse.arrays(_SPELLS).values()), np.zeros(shape)
    since, until, group = np.zeros(len(policies)), np.zeros(len(policies)), np.zeros(len(policies), int)
    since[held.policy], until[held.policy], group[held.policy] = held.now, held.until, held.group
    names = payment_names(terms.contracts)
    for contract, rows in terms.by_contract(held.policy):
        payer = Payer(contract, policies, lambda own: book.policy_name(run, own))
        part = paid(payer, every.some(np.isin(every.own, held.policy[rows])), since, until, period, group, run.map)
        places: Ints = np.array([names.index(payment.name) for payment in contract.payments], int)
        part = part[:, :, : shape[2]]
        sums[: len(part), places, : part.shape[2]] += part
    return sums
