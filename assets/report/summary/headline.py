"""A summary in words: how much, how sure, up to what horizon, what changed, what to distrust.

The page, the workbook and the terminal all say it from here, so that they cannot disagree.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from scaledflow.assets.report.summary.words import amount, counted, decimals, span, years

Summary = dict[str, Any]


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


def how_much(summary: Summary) -> Answer:
    head = summary["headline"]
    figure = "not finite" if head["reserve"] is None else amount(head["reserve"])
    if summary["scope"] == "in force":
        question = f"Reserve for {counted(head['policies'], 'policy')} in force"
    else:
        question = f"Reserve at issue, for one {summary['per']}"
    if "reserves" in head:
        figure = span(*head["reserves"]) if head["reserves"] else "not finite"
        note = f"The lowest and the highest of {summary['segments']:,} segments."
        return Answer(question, figure, f"{note} What is due at issue, and any tail, is not included.")
    beside, places = [], decimals([head["reserve"] or head["tail"] or head["due"]])
    if summary["closed"]:
        beside.append(f"a tail of {amount(head['tail'], places)} for the time after the horizon")
    if head["due"]:
        when = "at the start of each policy's current month" if summary["scope"] == "in force" else "at issue"
        beside.append(f"{amount(head['due'], places)} due {when}")
    return Answer(question, figure, f"Not included: {', and '.join(beside)}." if beside else "")


def shortfall(summary: Summary) -> str:
    """What the headline must say where its figure leaves out the end of the contract."""
    head = summary["headline"]
    if not head["stops_short"]:
        return ""
    rest = "only the tail values the rest" if summary["closed"] else "later payments are left out"
    if summary["scope"] == "at issue":
        where = " in one segment or more" if summary["segments"] > 1 else ""
        return f"Stops short of the contract's end{where}: {rest}."
    text = f"Stops short of the contract's end for {counted(head['short_policies'], 'policy')}: {rest}."
    if unvalued := head["unvalued_policies"]:
        text += f" For {unvalued:,} of them no estimate reaches past their duration, and the reserve is 0."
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
    return Answer("95% interval", span(head["lower"], head["upper"], places), note)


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
        steps = {row["step"]: row["reserve"] for row in moved["steps"]}
        if None in steps.values():
            return Answer(f"Change since {moved['since']}", "not finite")
        opening, closing = steps.pop("opening", 0.0), steps.pop("closing", 0.0)
        places, largest = decimals([opening, closing]), sorted(steps, key=lambda step: -abs(steps[step]))[:2]
        causes = ", ".join(f"{step} {amount(steps[step], places, signed=True)}" for step in largest)
        note = f"From {amount(opening, places)}. Largest steps: {causes}."
        return Answer(f"Change since {moved['since']}", amount(closing - opening, places, signed=True), note)
    dates = over_time(summary, earlier)
    if len(dates) < 2 or dates[-1] is not summary:
        return None
    before, now = (dated["headline"]["reserve"] for dated in dates[-2:])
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
        and dated["headline"]["reserve"] is not None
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


def foremost(found: Sequence[Doubt], room: int) -> Sequence[Doubt]:
    """As many as there is room for, and every grave one."""
    return found[: max(room, sum(doubt.grave for doubt in found))]
