"""What has a value for every policy, and is still likely to be a slip."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scaledflow.assets.config.wording import technical_tables
from scaledflow.assets.engine.run import Run
from scaledflow.assets.tables.loaders.by_policy.book import OwnTerms, labels_of
from scaledflow.assets.tables.loaders.table_ends import last_ages
from scaledflow.estimators.arrays import Ints
from scaledflow.estimators.basis.entries import Entry
from scaledflow.estimators.formulas.program import value_of
from scaledflow.estimators.formulas.tree import Node, call
from scaledflow.estimators.terms.along import Stretches, values_at
from scaledflow.estimators.terms.knots import AFTER

CHECKS = {
    "technical_table_reaches": "No contract runs past the last age of its technical table.",
    "compared_text_occurs": "Every text that a formula compares a column with occurs in that column.",
    "within_a_term": "Every payment can fall due, and every jump can happen, within some policy's term.",
}


class TermSigns(NamedTuple):
    """What one shard's policies show."""

    past_table: int
    happens: dict[str, bool]  # by the message for what happens to no policy


def signs(run: Run, terms: OwnTerms, entries: Sequence[Entry], sound: Ints) -> TermSigns:
    """`sound` are the policies without a fault."""
    return TermSigns(_past_table(terms, sound), _happens(run, terms, entries, sound))


def warn(run: Run, parts: set[Node], found: Sequence[TermSigns]) -> None:
    """`parts` are the nodes of all formulas."""
    _texts(run, parts)
    if count := sum(shard.past_table for shard in found):
        past = f"past the technical table's last age ({last_ages(run, technical_tables(run.settings))})"
        run.warn("technical_table_reaches", f"{count:,} contracts run {past}, whose qx then goes on; extend it.")
    for message in {message for shard in found for message in shard.happens}:
        if not any(shard.happens.get(message) for shard in found):
            run.warn("within_a_term", message)


def _texts(run: Run, parts: set[Node]) -> None:
    for name, text in (part.value for part in parts if part.op == "equals"):
        if text not in (labels := labels_of(run, name)):
            some = ", ".join(f"'{label}'" for label in labels[:8])
            message = f"A formula compares {name} with '{text}', which no policy has; its values include {some}."
            run.warn("compared_text_occurs", message)


def _past_table(terms: OwnTerms, sound: Ints) -> int:
    count = 0
    for contract, rows in terms.by_contract(sound):
        if (basis := contract.technical_basis) and basis.past_table.op != "number":
            end = value_of(basis.end, terms.policies[sound[rows]]) - 1e-6
            at_end = Stretches(sound[rows], end, end, end)
            count += int(values_at([basis.past_table], contract, terms.policies, at_end, AFTER).sum())
    return count


def _happens(run: Run, terms: OwnTerms, entries: Sequence[Entry], sound: Ints) -> dict[str, bool]:
    happens = dict[str, bool]()
    for contract, rows in terms.by_contract(sound):
        policies = terms.policies[sound[rows]]
        tests = {
            f"The payment '{payment.name}' falls due for no policy; check its times against the term, at which only "
            "what is in arrears is paid.": payment.falls_due(contract.term)
            for payment in contract.payments
        }
        for entry, section in zip(entries, run.settings.basis, strict=True):
            message = f"In {section.name} the jump is possible for no policy; check its start and end against the term."
            tests[message] = call("<", entry.start, call("min", entry.end, contract.term))
        for message, test in tests.items():
            happens[message] = happens.get(message, False) or bool(np.any(value_of(test, policies)))
    return happens
