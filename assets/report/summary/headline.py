"""A summary in words: how much, how sure, up to what horizon, what changed.

The page, the workbook and the terminal all say it from here, so that they cannot disagree. A summary of format 1
lacks the keys that are read with `get`.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from scaledflow.assets.report.summary.words import amount, counted, decimals, percent, shifted, span, years

Summary = dict[str, Any]


class Answer(NamedTuple):
    question: str
    figure: str
    note: str = ""


def is_projection(summary: Summary) -> bool:
    return bool(summary["scope"] == "in force" and summary.get("basis"))


def money(summary: Summary) -> str:
    """What to call an axis of amounts."""
    return summary.get("currency") or "Amount"


def priced(summary: Summary, figure: str) -> str:
    return f"{figure} {summary['currency']}" if summary.get("currency") else figure


def subtitle(summary: Summary) -> str:
    parts = [
        f"As of {summary['as_of']}" if summary["as_of"] else "",
        f"{counted(summary['policies'], 'policy')} observed",
        f"{summary['quarantined']:,} set aside" if summary["quarantined"] else "",
        counted(summary["segments"], "segment") if summary["segments"] > 1 else "",
        "" if summary["estimator"] == "basis" else f"estimator {summary['estimator']}",
    ]
    return ", ".join(filter(None, parts))


def stamp(summary: Summary) -> str:
    run = summary.get("run")
    return f"Run on {run['date']} from {run['file']}, SHA-256 {run['sha256'][:16]}" if run else ""


def placeholder(summary: Summary) -> str:
    text = "The contract is still the placeholder that init wrote. Edit its [[payments]] before you rely on a figure."
    return text if summary.get("placeholder") else ""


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
        cells, jumps = (counted(summary["basis"][f"{noun}s"], noun) for noun in ("cell", "jump"))
        return Answer("Basis", f"{cells} from {jumps}", "Nothing is valued. Set in_force = true for the reserve.")
    question = f"{'Reserve and tail' if summary['closed'] else 'Reserve'} {reserve_of(summary)}"
    if "reserves" in head:
        ends = head.get("totals", head["reserves"])
        note = f"The lowest and the highest of {summary['segments']:,} segments. What is due at issue is not included."
        return Answer(question, priced(summary, span(*ends)) if ends else "not finite", note)
    notes, places = [], decimals([head["reserve"], head["tail"]] if head["reserve"] or head["tail"] else [head["due"]])
    if summary["closed"]:
        reserve, tail = (amount(head[part], places) for part in ("reserve", "tail"))
        notes.append(f"A reserve of {reserve} up to the horizon, and a tail of {tail} after it.")
    if is_projection(summary) and head["policies"]:
        left = years(round(head["years_to_run"], 1) or head["years_to_run"])
        interest = "on the curve" if head.get("interest") is None else f"at {percent(head['interest'])} interest"
        notes.append(f"The present value of all payments to come, {interest}. The last contract ends in {left} years.")
    if head["due"]:
        when = "at the start of each policy's current month" if summary["scope"] == "in force" else "at issue"
        notes.append(f"Not included: {amount(head['due'], places)} due {when}.")
    figure = "not finite" if total(head) is None else priced(summary, amount(total(head)))
    return Answer(question, figure, " ".join(notes))


def parts(summary: Summary) -> list[Answer]:
    """The present values that a projected reserve is the sum of."""
    head = summary["headline"]
    if not is_projection(summary):
        return []
    kinds = ("benefits", "expenses", "premiums")
    places = decimals(head[kind] for kind in kinds)
    return [Answer(kind.capitalize(), amount(head[kind], places)) for kind in kinds]


def sum_insured(summary: Summary) -> Answer | None:
    head = summary["headline"]
    if head.get("sum_insured") is None:
        return None
    now, unscaled = amount(head["sum_insured"]), amount(head["size"])
    return Answer("Sum insured", priced(summary, now), f"After factors, and {unscaled} before." * (now != unscaled))


def answers(summary: Summary, earlier: Sequence[Summary] = ()) -> list[Answer | None]:
    """What stands beside the reserve. The last is the change, where there is one."""
    if summary["scope"] == "basis":
        return []
    middle = what_would_move(summary) if is_projection(summary) else how_far(summary)
    return [how_sure(summary), *filter(None, [middle]), what_changed(summary, earlier)]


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
    if is_projection(summary):
        return _how_sure_of_the_basis(summary)
    if head.get("errors"):
        return Answer("Standard errors", span(*head["errors"]), "Each segment has its own interval.")
    if head["lower"] is None or head["upper"] is None:
        remedy = "It needs saj first, with standard errors and no epsilon."
        return Answer("95% interval", "none", remedy if summary["scope"] == "in force" else "Set bootstrap to get one.")
    places = decimals([head["reserve"] or head["se"]])
    note = f"Standard error {amount(head['se'], places)}. Sampling error only."
    question = "95% interval of the reserve alone" if summary["closed"] else "95% interval"
    return Answer(question, span(head["lower"], head["upper"], places), note)


def _how_sure_of_the_basis(summary: Summary) -> Answer:
    head, basis = summary["headline"], summary["basis"]
    if basis["approved"]:
        return Answer("95% interval", "none", "The rates were approved earlier, and their error is not known here.")
    if not basis["estimated"]:
        return Answer("95% interval", "none", "Every rate is taken as given, so the histories add no error.")
    if head["se"] is None:
        return Answer("95% interval", "none", "Set standard_errors = true to get one.")
    places = decimals([head["reserve"] or head["se"]])
    note = (
        f"Standard error {amount(head['se'], places)}{_of_the_reserve(summary, head['se'])}, from chance in the rates "
        "that the histories give. It takes the future to be like the past."
    )
    return Answer("95% interval", span(head["lower"], head["upper"], places), note)


def what_would_move(summary: Summary) -> Answer | None:
    head = summary["headline"]
    if not (stress := head["stress"]):
        return None
    cause = shifted(stress["shift"]) if stress["scenario"] is None else f"the scenario '{stress['scenario']}'"
    change = amount(stress["change"], decimals([head["reserve"] or stress["change"]]), signed=True)
    note = f"With {cause}." + f" That is the worst of {stress['tried']} tried." * (stress["tried"] > 1)
    return Answer("Under stress", change + _of_the_reserve(summary, stress["change"]), note)


def _of_the_reserve(summary: Summary, part: float | None) -> str:
    """A reserve near 0 is no yardstick."""
    reserve = abs(summary["headline"]["reserve"] or 0)
    return f" ({float(f'{100 * abs(part) / reserve:.2g}'):g}%)" if part and abs(part) < reserve else ""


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
