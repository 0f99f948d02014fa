"""A summary in words: how much, how sure, up to what horizon, what changed, what to distrust.

The page, the workbook and the terminal all say it from here, so that they cannot disagree.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from scaledflow.assets.report.summary.words import amount, counted, decimals, span, years

Summary = dict[str, Any]

_IN_SHORTFALL = ("reaches_contract_end", "estimates_reach_contract_end", "every_policy_valued")
# Checks that find one doubt in different figures: from issue, at the landmarks, for the policies in force.
_ALIKE = (
    ("samples_not_thin", "risk_sets_not_thin", "landmarks_have_policies", "landmark_risk_sets_not_thin"),
    ("all_mass_observed", "landmark_mass_observed", "monthly_mass_observed"),
    ("in_valid_range", "landmarks_in_valid_range", "months_in_valid_range", "variants_in_valid_range"),
    ("tail_has_every_jump", "monthly_tail_has_every_jump"),
    ("payouts_not_negative", "variant_payouts_not_negative"),
)


class Answer(NamedTuple):
    question: str
    figure: str
    note: str = ""


class Doubt(NamedTuple):
    check: str
    text: str
    grave: bool


def subtitle(summary: Summary) -> str:
    parts = [
        f"As of {summary['as_of']}" if summary["as_of"] else "",
        f"{counted(summary['policies'], 'policy')} observed",
        f"{summary['quarantined']:,} set aside" if summary["quarantined"] else "",
        counted(summary["segments"], "segment") if summary["segments"] > 1 else "",
        f"estimator {summary['estimator']}",
    ]
    return ", ".join(filter(None, parts))


def total(row: Mapping[str, Any]) -> float | None:
    """The reserve and the tail added up. A tail that was not asked for is 0."""
    return None if None in (row["reserve"], row["tail"]) else float(row["reserve"] + row["tail"])


def reserve_of(summary: Summary) -> str:
    """What the headline is the reserve of."""
    if summary["scope"] == "in force":
        return f"for {counted(summary['headline']['policies'], 'policy')} in force"
    return f"at issue, for one {summary['per']}"


def how_much(summary: Summary) -> Answer:
    head = summary["headline"]
    if summary["scope"] == "basis":
        return Answer("Reserve", "not asked for", "Only the basis is fitted. Set in_force = true to value the book.")
    question = f"{'Reserve and tail' if summary['closed'] else 'Reserve'} {reserve_of(summary)}"
    if "reserves" in head:
        ends = head.get("totals", head["reserves"])
        note = f"The lowest and the highest of {summary['segments']:,} segments. What is due at issue is not included."
        return Answer(question, span(*ends) if ends else "not finite", note)
    notes, places = [], decimals([head["reserve"], head["tail"]] if head["reserve"] or head["tail"] else [head["due"]])
    if summary["closed"]:
        reserve, tail = (amount(head[part], places) for part in ("reserve", "tail"))
        notes.append(f"A reserve of {reserve} up to the horizon, and a tail of {tail} after it.")
    if head["due"]:
        when = "at the start of each policy's current month" if summary["scope"] == "in force" else "at issue"
        notes.append(f"Not included: {amount(head['due'], places)} due {when}.")
    return Answer(question, "not finite" if total(head) is None else amount(total(head)), " ".join(notes))


def shortfall(summary: Summary) -> str:
    """What the headline must say where its figure leaves out the end of the contract."""
    head = summary["headline"]
    if not head["stops_short"]:
        return ""
    rest = "only the tail values the rest"
    if not summary["closed"]:
        rest = 'later payments are left out, unless you set tail = "technical"'
    if summary["scope"] == "at issue":
        where = " in one segment or more" if summary["segments"] > 1 else ""
        return f"Stops short of the contract's end{where}: {rest}."
    text = f"Stops short of the contract's end for {counted(head['short_policies'], 'policy')}: {rest}."
    if unvalued := head["unvalued_policies"]:
        text += f" For {unvalued:,} of them nothing falls due before that, and the reserve is 0."
    return text


def how_sure(summary: Summary) -> Answer:
    head = summary["headline"]
    if head.get("errors"):
        return Answer("Standard errors", span(*head["errors"]), "Each segment has its own interval.")
    if head["lower"] is None or head["upper"] is None:
        remedy = "It needs saj first, with standard errors and no epsilon."
        return Answer("95% interval", "none", remedy if summary["scope"] == "in force" else "Set bootstrap to get one.")
    places = decimals([head["reserve"] or head["se"]])
    note = f"Standard error {amount(head['se'], places)}. Sampling error only."
    question = "95% interval of the reserve alone" if summary["closed"] else "95% interval"
    return Answer(question, span(head["lower"], head["upper"], places), note)


def how_far(summary: Summary) -> Answer:
    head = summary["headline"]
    if head["horizon"] is None:
        return Answer("Horizon", "none", "No policy in force has time left to value.")
    first, last = years(head["horizon"]), years(head["longest_horizon"])
    if first == last:
        return Answer("Horizon", f"{first} year{'s' * (first != '1')}", "Counted from issue.")
    return Answer("Horizon", f"{first} to {last} years", "Counted from issue. Each estimate ends with its data.")


def what_changed(summary: Summary, earlier: Sequence[Summary] = ()) -> Answer | None:
    if moved := summary["movement"]:
        steps = {row["step"]: value for row in moved["steps"] if (value := total(row)) is not None}
        if len(steps) < len(moved["steps"]):
            return Answer(f"Change since {moved['since']}", "not finite")
        opening, closing = steps.pop("opening", 0.0), steps.pop("closing", 0.0)
        places, largest = decimals([opening, closing]), sorted(steps, key=lambda step: -abs(steps[step]))[:2]
        causes = ", ".join(f"{step} {amount(steps[step], places, signed=True)}" for step in largest)
        note = f"From {amount(opening, places)}. Largest steps: {causes}."
        return Answer(f"Change since {moved['since']}", amount(closing - opening, places, signed=True), note)
    dates = over_time(summary, earlier)
    if len(dates) < 2 or dates[-1] is not summary:
        return None
    before, now = (total(dated["headline"]) or 0.0 for dated in dates[-2:])
    places = decimals([before, now])
    change = amount(now - before, places, signed=True)
    return Answer(f"Change since {dates[-2]['as_of']}", change, f"From {amount(before, places)}.")


def over_time(summary: Summary, earlier: Sequence[Summary]) -> list[Summary]:
    """The dates whose headline is one figure of the same kind as this one's."""
    return [
        dated
        for dated in (*earlier, summary)
        if all(dated.get(key) == summary[key] for key in ("scope", "per"))
        and dated["as_of"]
        and total(dated["headline"]) is not None
    ]


def doubts(summary: Summary) -> list[Doubt]:
    """A sentence or two for each failed check. Where many segments repeat one, the first stands for them."""
    found = []
    for failure in summary["findings"]:
        count = failure["findings"]
        lines = [f"{name}: {message}" if name else message for name, message in failure["examples"]]
        if count > len(lines) or (failure["segments"] > 1 and not failure["grave"]):
            where = f", in {failure['segments']:,} segments in all" if failure["segments"] > 1 else ""
            lines = [f"{lines[0]} ({count - 1:,} more like it{where}.)"]
        found += [Doubt(failure["check"], line, failure["grave"]) for line in lines]
    return found


def distinct_doubts(summary: Summary) -> list[Doubt]:
    """For the first screen: none that the shortfall states, and of checks that find the same only the gravest."""
    kind = {check: checks[0] for checks in _ALIKE for check in checks}
    said = _IN_SHORTFALL if shortfall(summary) else ()
    speaker: dict[str, str] = {}
    return [
        doubt
        for doubt in dict.fromkeys(doubts(summary))
        if doubt.check not in said
        and speaker.setdefault(kind.get(doubt.check, doubt.check), doubt.check) == doubt.check
    ]


def foremost(found: Sequence[Doubt], room: int) -> Sequence[Doubt]:
    """As many as there is room for, and every grave one."""
    return found[: max(room, sum(doubt.grave for doubt in found))]
