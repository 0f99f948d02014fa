"""The basis as it was known on an earlier date, against what then happened."""

from functools import partial

import numpy as np

from scaledflow.assets.config.valuation_file import blamed_on
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Details, step
from scaledflow.assets.storage.frames import cross, stack
from scaledflow.assets.tables.book.basis import basis
from scaledflow.assets.tables.book.projection import projection
from scaledflow.assets.tables.inputs.spells import spells
from scaledflow.assets.tables.loaders.by_policy import book
from scaledflow.assets.tables.loaders.by_policy.experience import build_basis, build_exposures, read_basis
from scaledflow.assets.tables.loaders.by_policy.projections import (
    actually_paid,
    added,
    holdings_at,
    project,
    projector,
)
from scaledflow.assets.tables.loaders.by_policy.trials import trial
from scaledflow.assets.tables.loaders.segments import segment_names
from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.basis.entries import Basis
from scaledflow.estimators.basis.fit import GroupSums
from scaledflow.estimators.formulas.columns import PolicyColumns
from scaledflow.estimators.projection.kernel import Holdings
from scaledflow.estimators.terms.contract import payment_names

_JUMPS = "select cell, is_jump::double, weight, expected from {} where expected is not null"


@step(
    "risk",
    deps=[spells, basis, projection],
    reads=lambda s: s.valuation.backtest,
    when=lambda s: s.valuation.backtest,
    checks={
        "backtest_has_experience": "On the back-test's date there were policies in force, and jumps to go by.",
        "backtest_holds": "Since that date, jumps have been within chance of what the basis of then expected.",
    },
    exported=True,
)
def backtest(run: Run) -> Details:
    """One row for each segment, payment and period from the back-test's date: what was paid, and what was expected."""
    day, contracts = run.settings.valuation.backtest, book.segment_terms(run)
    with blamed_on("backtest"):
        build_exposures(run, "earlier_exposures", now=day, until=day)
        build_basis(run, "earlier_basis", "earlier_exposures")
        known = read_basis(run, "earlier_basis")
        steps = trial(run, _in_force_then).steps(run, basis=known)[0]
        counts, ends, *sums = zip(*book.each(run, partial(_project, known, steps)), strict=True)
        build_exposures(run, "later_exposures", now=day, since=day)
    (actual, expected), count, times = map(added, sums), sum(counts), max(ends, key=len)
    actual, payments = actual[..., : len(times)], payment_names(run.load(book.contracts))
    _warn_of_misses(run, known, float(actual.sum()), float(expected.sum()))
    run.drop(["earlier_exposures", "earlier_basis", "later_exposures"])

    parts = []
    for n, (segment, contract) in enumerate(contracts.items()):
        names = [payment.name for payment in contract.payments]
        both = np.stack([actual[n], expected[n]])[:, [payments.index(name) for name in names]]
        paid, due = np.concatenate([both, both.sum(axis=1, keepdims=True)], axis=1)
        keys = {"segment": segment, "payment": [*names, "total"], "time": times}
        parts.append(cross(keys, actual=paid, expected=due, difference=paid - due))
    run.warehouse.put("backtest", stack(parts))

    if not count:
        run.warn(
            "backtest_has_experience",
            f"No policy was in force on {day}, so the back-test is empty; choose a later date.",
        )
    remedy = "choose a later date" + ", or start the study earlier" * bool(run.settings.valuation.study)
    for entry, section in zip(known.entries, run.settings.basis, strict=True):
        if count and not known.used[entry.first_cell :][: entry.cell_count].any():
            message = f"By {day} {section.name} had seen no jump, so the back-test expects none; {remedy}."
            run.warn("backtest_has_experience", message)
    return {"policies": count}


def _in_force_then(run: Run) -> tuple[PolicyColumns, Holdings]:
    day = run.settings.valuation.backtest
    held = holdings_at(run, day)
    until = np.minimum(held.until, book.durations_at(run, run.settings.as_of)[held.policy])
    return book.policies_at(run, day), held._replace(until=until)


def _project(known: Basis, steps: list[int], run: Run) -> tuple[int, Floats, Floats, Floats]:
    """The number of policies, the ends of the periods, and what was paid and expected in them."""
    policies, held = _in_force_then(run)
    found = project(run, projector(run, steps).with_(basis=known), policies, held, len(segment_names(run)))
    step, (segments, payments, _) = run.settings.valuation.step, found.flows.shape[:3]
    periods = int(np.max(held.until - held.now, initial=0.0) / step) + 2  # another shard's contracts may run longer
    actual = actually_paid(run, policies, held, step, (segments, payments, periods))
    return len(held.policy), found.times, actual, found.flows[..., 0]


def _jump_sums(known: Basis, table: str, run: Run) -> Floats:
    counts = [entry.cell_count for entry in known.entries]
    cell, is_jump, weight, base = run.warehouse.arrays(_JUMPS.format(table)).values()
    entry = np.repeat(np.arange(len(counts)), counts)[cell]
    return np.array(GroupSums.of(entry, len(counts), is_jump, weight, base * known.used[cell] * known.estimated[cell]))


def _warn_of_misses(run: Run, known: Basis, actual: float, expected: float) -> None:
    def by_entry(table: str) -> GroupSums:
        return GroupSums._make(added(book.each(run, partial(_jump_sums, known, table))))

    later = by_entry("later_exposures").with_error_of(by_entry("earlier_exposures"))
    if (n := later.most_unusual()) is not None:
        section = run.settings.basis[n]
        message = (
            f"Since {run.settings.valuation.backtest}, jumps from {'+'.join(section.origin)} to {section.to} were "
            f"{later.ratio[n]:.2f} times what the basis of then expected, and the back-test's net payments were "
            f"{actual:,.0f} against {expected:,.0f}; a basis made this way may miss again, by more than its interval."
        )
        run.warn("backtest_holds", message, stake=abs(actual - expected))
