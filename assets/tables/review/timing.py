"""Checks for times that are a day or a convention away from what the contract pays on."""

from collections.abc import Iterator
from datetime import timedelta
from math import inf

import numpy as np

from scaledflow.assets.config.fields import is_number
from scaledflow.assets.engine.each import first_own
from scaledflow.assets.engine.run import Run
from scaledflow.assets.reading.values.times import NUMERAL_NOTES
from scaledflow.assets.storage.frames import cross, stack
from scaledflow.assets.storage.warehouse import Columns
from scaledflow.assets.tables.loaders.by_policy import book
from scaledflow.assets.tables.loaders.contracts import segment_contracts
from scaledflow.assets.tables.review.evidence import Evidence, policies
from scaledflow.estimators.formulas.program import value_of
from scaledflow.estimators.formulas.tree import NEVER
from scaledflow.estimators.samples.spells import NONE

_FEW = 5
_FROM_1900_TO_1904, _QUARTER = timedelta(1462), timedelta(92)


def jumps_before_payment_end(found: Evidence) -> Iterator[str]:
    """No sum on a jump goes unpaid because the jumps fall on its end."""
    if not (parts := list(_payment_ends(found))):
        return
    found.run.warehouse.put("payment_ends", stack(parts), temporary=True)
    rows = found.ask("jumps_on_end")
    found.run.drop(["payment_ends"])
    for row in rows:
        yield (
            f"'{row['payment']}' is paid only before its end, and the jumps to '{found.state(row['target'])}' fall on "
            f"that end, which leaves {policies(row['on_end'])} with nothing; remove end, or pay it in the state with "
            "at."
        )


def _payment_ends(found: Evidence) -> Iterator[Columns]:
    """For each jump that a payment with an end is made on: that end, by segment or else by policy."""
    run = found.run

    def rows(
        name: str, jumps: tuple[tuple[int, int], ...], key: str, numbers: object, end: object
    ) -> Iterator[Columns]:
        for j, k in jumps:
            yield cross({"payment": name, "state": np.array([j]), "target": np.array([k]), key: numbers}, end_years=end)

    if not found.context["has_own_terms"]:
        for n, contract in enumerate(run.load(segment_contracts).values()):
            for payment in (payment for payment in contract.payments if payment.end < inf):
                yield from rows(payment.name, payment.jumps, "segment", np.array([n]), payment.end)
        return
    if not any(paid.jumps and paid.end != NEVER for one in run.load(book.contracts) for paid in one.payments):
        return
    for some in book.each(run, _own_ends, given=first_own(run)[:-1]):
        for name, jumps, own, end in some:
            yield from rows(name, jumps, "own", own, end)


def _own_ends(run: Run, first: int) -> list[tuple[str, tuple[tuple[int, int], ...], object, object]]:
    terms = run.load(book.own_terms)
    jumpers = run.warehouse.arrays("select distinct own from spells where target <> no_state()")["own"]
    return [
        (paid.name, paid.jumps, jumpers[places] + first, value_of(paid.end, terms.policies[jumpers[places]]))
        for contract, places in terms.by_contract(jumpers)
        for paid in contract.payments
        if paid.jumps and paid.end != NEVER
    ]


def cover_reaches_anniversary(found: Evidence) -> Iterator[str]:
    """Policies do not miss a payment by leaving on the day before an anniversary."""
    moving = found.context["last_day"] and found.data.last_day is None
    query = "select list(distinct target order by target), count(*) from stays where is_last_day"
    states, moved = found.run.warehouse.execute(query).fetchall()[0] if moving else ([], 0)
    if moved:
        names = ", ".join(f'"{found.state(state)}"' for state in states)
        yield (
            f"For {policies(moved)} the jump to {names} is on the day before an anniversary, and was read as the last "
            f"day of cover, which runs to that anniversary; under [data], confirm that with last_day = [{names}], or "
            "set last_day = []."
        )
    payments = found.settings.payments
    dates = [time for p in payments for time in (p.at, p.start if p.to else None) if time]
    in_arrears = any(p.per_year and not p.in_advance for p in payments) or not all(map(is_number, dates))
    rows = found.ask("ends_on_eves") if dates or in_arrears else []
    for target in dict.fromkeys(row["target"] for row in rows):
        own = [row for row in rows if row["target"] == target]
        heaps = [row for row in own if 2 * row["on_eve"] > row["ends"]]
        count = sum(row["on_eve"] for row in heaps)
        may_be_term = bool(found.model.term_state) and target == NONE and not found.context["in_days"]
        is_habit = in_arrears and count >= (1 if may_be_term else _FEW) and 2 * count > sum(row["ends"] for row in own)
        if is_habit or any(row["year"] in dates for row in heaps):
            state = found.state(target)
            yield (
                f"The exit as '{state}' is on the day before an anniversary for {policies(count)}, such as "
                f"{heaps[0]['policy']}, and misses what falls due on it; if that is the last day of cover, add "
                f'"{state}" to last_day under [data].'
            )


def entries_are_jumps(found: Evidence) -> Iterator[str]:
    """In a census, few times of entry into a state are the issue or the exit, which often stand for never."""
    for row in found.ask("entries_without_time") if found.data.entered else ():
        is_everybody = row["entries"] == found.totals["policies"] > 1  # so no blank says never
        state, many = found.state(row["state"]), 0 if is_everybody else max(row["entries"] / 4, 2)
        if row["at_issue"] > many and not found.data.zero:
            remedy = "leave it blank" if found.context["dated"] else 'set zero = "never" under [data], and else "issue"'
            yield f"The entry into '{state}' is at issue for {policies(row['at_issue'])}; if it means never, {remedy}."
        if row["at_exit"] > many and state not in found.data.happened:
            yield (
                f"The entry into '{state}' is at the exit for {policies(row['at_exit'])}; if that time means never, as "
                f'in the wide layout of R\'s mstate, name its status, 1 or 0: happened = {{ {state} = "..." }}.'
            )


def day_numbers_fit(found: Evidence) -> Iterator[str]:
    """A spreadsheet's day numbers do not stop four years short of the valuation date, as those from 1904 would."""
    as_of, notes = found.settings.as_of, found.run.details("histories")["notes"]
    if as_of and not found.data.date_format and NUMERAL_NOTES["excel"] in notes and found.context["has_issue_date"]:
        [row] = found.ask("last_date")
        if -timedelta(2) <= as_of - _FROM_1900_TO_1904 - row["day"] <= _QUARTER:
            yield (
                f"The day numbers stop about {row['day']}, four years before {as_of}; if they count from 1904, set "
                'date_format = "excel 1904" under [data], and else "excel".'
            )
