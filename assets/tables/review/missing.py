"""Checks for what an extract leaves out: jumps, old exits, causes and dates."""

import re
from collections.abc import Iterator
from datetime import date, timedelta

from scaledflow.assets.config import limits
from scaledflow.assets.tables.review.evidence import Evidence, policies

# So many spells without a jump are no longer chance: where nobody enters its state at all, and where others do.
_SOME, _MANY = 100, 300
_RARE = 0.05
_EXPECTED_EXITS = 7
_HALF_YEAR = timedelta(183)
_AT_TERM = re.compile("matur|expir", re.IGNORECASE)  # the term dates these
_EXIT = re.compile(r"surr|lapse|cancel|matur|expir|termin|dea[dt]|died|claim|transfer|withdr|storn", re.IGNORECASE)


def every_jump_made(found: Evidence) -> Iterator[str]:
    """Every jump of the model that many policies could make is made by some."""
    settings, model = found.settings, found.model
    if not settings.valuation.estimators:  # a basis warns of a ratio of 0 itself
        return
    paid = {state for payment in settings.payments for state in (*payment.to, *payment.state)} - {model.states[0]}
    entered = found.run.warehouse.execute("select distinct target from spells").fetchall()
    pays_nobody = paid.isdisjoint(found.state(target) for (target,) in entered)

    def is_telling(target: int, at_risk: int, is_entered_otherwise: bool) -> bool:
        enough = _MANY if is_entered_otherwise else 1 if found.state(target) in paid and pays_nobody else _SOME
        return at_risk >= enough and target != model.term_state

    unmade = [
        f"from '{found.state(row['state'])}' to '{found.state(row['target'])}'"
        for row in found.ask("unmade_jumps", transitions=model.transitions)
        if is_telling(row["target"], row["at_risk"], row["is_entered_otherwise"])
    ]
    if unmade:
        at_term = " A jump at or after the term is ignored." * bool(model.term_state)
        yield (
            f"No policy ever jumps {', or '.join(unmade[:4])}, so the estimates take it that none ever will; check "
            f"that the extract holds the policies that did, and states and entered under [data].{at_term}"
        )


def old_exits_kept(found: Evidence) -> Iterator[str]:
    """Exits go back as far as the time that counts as observed."""
    section = found.settings.valuation
    if not (found.context["has_issue_date"] and found.is_estimated):
        return
    studied_from = section.study[0] if section.study and not section.estimators else date.min
    for row in found.ask("exits_start_late"):
        if (row["expected"] or 0) > _EXPECTED_EXITS * (1 + row["strays"]) and row["day"] - studied_from > _HALF_YEAR:
            yield (
                f"Exits begin only about {row['day']}, though at their pace some {row['expected']:,.0f} would have "
                "come before, so every rate is too low; if the extract holds only recent exits, set observed_from "
                "under [data] to the date from which it holds them all."
            )


def none_left_before_observation(found: Evidence) -> Iterator[str]:
    """No policy of the extract left before observed_from."""
    for row in found.ask("exits_before_observation") if found.data.observed_from else ():
        yield (
            f"Left out of every figure, and of any reserve: {policies(row['policies'])} with an exit before "
            f"observed_from, such as {row['policy']}; if the extract holds all such exits, move that date back."
        )


def policies_seen_for_some_time(found: Evidence) -> Iterator[str]:
    """Hardly any policy's history ends as it begins."""
    [row] = found.ask("seen_for_no_time")
    total = found.totals["policies"] + row["unseen"]
    if row["unseen"] > _RARE * total:
        yield (
            f"Seen for no time, and so never at risk: {policies(row['unseen'])}, such as {row['unseen_policy']}; give "
            "the time at which observation stopped, in events as a row 'censored', or leave a dated end blank."
        )
    if row["ended"] > max(2 * _RARE * total, 2):
        yield (
            f"{policies(row['ended'])} leave at the very time at which they are first seen, such as "
            f"{row['ended_policy']}; if that stands for an unknown time of exit, fill in the true one."
        )


def changes_of_state_seen(found: Evidence) -> Iterator[str]:
    """Few policies come back from a gap in another state, next to those that are seen to jump."""
    if not (found.totals["late"] and found.is_estimated) or found.data.layout == "census":
        return
    for row in found.ask("unseen_changes"):
        if row["unseen"] > 4 * _RARE * (row["seen"] or 0):
            yield (
                f"The change from '{found.state(row['state'])}' to '{found.state(row['target'])}' happens unseen in a "
                f"gap for {policies(row['unseen'])}, such as {row['policy']}, and is in no estimate; record it as a "
                'jump, or set ends = "inclusive" under [data] if a row stops a day or a unit before the next starts.'
            )
            return


def ends_have_a_cause(found: Evidence) -> Iterator[str]:
    """Somebody is in force at the valuation date, and few histories stop before it without a cause."""
    if not found.context["has_cutoff"]:
        return
    section, as_of = found.settings.valuation, found.settings.as_of
    nobody = not found.totals["in_force"]
    if section.in_force and not nobody:  # the plan counts those that are lost
        return
    [row] = found.ask("early_ends", {"horizon": section.horizon or limits.YEARS})
    if nobody and row["policies" if section.in_force else "unexplained"]:
        yield (
            f"Nobody is in force at {as_of}: the last was seen on {row['last_seen']}; if they are in force, leave "
            "their end blank, or set as_of to the date of the extract."
        )
    elif found.is_estimated and row["unexplained"] > _RARE * found.totals["policies"]:
        yield (
            f"For {policies(row['unexplained'])}, such as {row['policy']}, the history stops before {as_of} with no "
            "cause, which counts as censoring; if they left, give the state that they left for, and else call them "
            "censored."
        )


def exits_have_dates(found: Evidence) -> Iterator[str]:
    """No policy counts as in force only because its exit has no true date."""
    if not found.context["has_cutoff"]:
        return
    if found.data.layout != "spells" or "to_state" in found.context["types"]:
        for row in found.ask("undated_exits"):
            if found.model.term_state and _AT_TERM.search(row["label"]):
                continue
            if _EXIT.search(row["label"]) or (row["label"] in found.data.states and row["undated"] < row["rows"] / 2):
                yield (
                    f"The status '{row['label']}' has no date for {policies(row['undated'])}, such as {row['policy']}, "
                    "and without one a policy counts as in force; fill in the date."
                )
    for row in found.ask("far_exits"):
        yield (
            f"The jump to '{found.state(row['target'])}' is dated {row['day']} for {policies(row['policies'])}, such "
            f"as {row['policy']}, and until then a policy is in force; if that means an unknown date, fill it in."
        )
