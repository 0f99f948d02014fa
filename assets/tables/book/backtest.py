"""The basis as it was known on an earlier date, against what then happened."""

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
    durations_at,
    holdings_at,
    policies_at,
    project,
    projector,
)
from scaledflow.estimators.basis.entries import Basis
from scaledflow.estimators.basis.fit import GroupSums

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
    policies, held = policies_at(run, day), holdings_at(run, day)
    held = held._replace(until=np.minimum(held.until, durations_at(run, run.settings.as_of)[held.policy]))
    with blamed_on("backtest"):
        build_exposures(run, "earlier_exposures", policies, day)
        build_basis(run, "earlier_basis", "earlier_exposures")
        known = read_basis(run, "earlier_basis")
        method = projector(run, ()).with_(basis=known).refined(policies, held)[0]
        found = project(run, method, policies, held, len(contracts))
        expected = found.flows[..., 0]
        actual = actually_paid(run, policies, held, run.settings.valuation.step, expected.shape)
        build_exposures(run, "later_exposures", policies, since=day)
    _warn_of_misses(run, known, float(actual.sum()), float(expected.sum()))
    run.warehouse.execute("drop table earlier_exposures; drop table earlier_basis; drop table later_exposures")

    parts = []
    for n, (segment, contract) in enumerate(contracts.items()):
        names = [payment.name for payment in contract.payments]
        both = np.stack([actual[n], expected[n]])[:, [method.payments.index(name) for name in names]]
        paid, due = np.concatenate([both, both.sum(axis=1, keepdims=True)], axis=1)
        keys = {"segment": segment, "payment": [*names, "total"], "time": found.times}
        parts.append(cross(keys, actual=paid, expected=due, difference=paid - due))
    run.warehouse.put("backtest", stack(parts))

    if not len(held.policy):
        run.warn(
            "backtest_has_experience",
            f"No policy was in force on {day}, so the back-test is empty; choose a later date.",
        )
    remedy = "choose a later date" + ", or start the study earlier" * bool(run.settings.valuation.study)
    for entry, section in zip(known.entries, run.settings.basis, strict=True):
        if len(held.policy) and not known.used[entry.first_cell :][: entry.cell_count].any():
            message = f"By {day} {section.name} had seen no jump, so the back-test expects none; {remedy}."
            run.warn("backtest_has_experience", message)
    return {"policies": len(held.policy)}


def _warn_of_misses(run: Run, known: Basis, actual: float, expected: float) -> None:
    counts = [entry.cell_count for entry in known.entries]

    def by_entry(table: str) -> GroupSums:
        cell, is_jump, weight, base = run.warehouse.arrays(_JUMPS.format(table)).values()
        entry = np.repeat(np.arange(len(counts)), counts)[cell]
        return GroupSums.of(entry, len(counts), is_jump, weight, base * known.used[cell] * known.estimated[cell])

    later = by_entry("later_exposures").with_error_of(by_entry("earlier_exposures"))
    if (n := later.most_unusual()) is not None:
        section = run.settings.basis[n]
        message = (
            f"Since {run.settings.valuation.backtest}, jumps from {'+'.join(section.origin)} to {section.to} were "
            f"{later.ratio[n]:.2f} times what the basis of then expected, and the back-test's net payments were "
            f"{actual:,.0f} against {expected:,.0f}; a basis made this way may miss again, by more than its interval."
        )
        run.warn("backtest_holds", message, stake=abs(actual - expected))
