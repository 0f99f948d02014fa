"""The failed checks of a summary in words, each doubt once."""

from collections.abc import Sequence
from typing import NamedTuple

from scaledflow.assets.report.summary.headline import Summary, priced, shortfall
from scaledflow.assets.report.summary.words import roughly

ASIDE = "On the model-free view from issue, which the reserve does not rest on"

_IN_SHORTFALL = ("reaches_contract_end", "estimates_reach_contract_end", "every_policy_valued")
# Checks that find one doubt in different figures: from issue, at the landmarks, for the policies in force.
_ALIKE = (
    ("samples_not_thin", "risk_sets_not_thin", "landmarks_have_policies", "landmark_risk_sets_not_thin"),
    ("all_mass_observed", "landmark_mass_observed", "monthly_mass_observed"),
    ("in_valid_range", "landmarks_in_valid_range", "months_in_valid_range", "variants_in_valid_range"),
    ("tail_has_every_jump", "monthly_tail_has_every_jump"),
    ("payouts_not_negative", "variant_payouts_not_negative"),
)


class Doubt(NamedTuple):
    check: str
    text: str
    grave: bool


def doubts(summary: Summary, *, aside: bool = False, brief: bool = False) -> list[Doubt]:
    """A sentence or two for each failed check. Where segments or states repeat one, the first stands for them.

    With `aside`, those about the view from issue, which are no doubts on a projected reserve. With `brief`,
    only a grave check has more than one line.
    """
    found = []
    for failure in (failure for failure in summary["findings"] if failure.get("aside", False) == aside):
        count = failure["findings"]
        lines = [f"{name}: {message}" if name else message for name, message in failure["examples"]]
        repeats = failure["segments"] > 1 if failure["grave"] else brief or failure["segments"] > 0
        if count > len(lines) or (count > 1 and repeats):
            where = f", in {failure['segments']:,} segments in all" if failure["segments"] > 1 else ""
            lines = [f"{lines[0]} ({count - 1:,} more like it{where}.)"]
        if stake := failure.get("stake"):
            lines[0] += f" At stake: about {priced(summary, roughly(stake))}."
        found += [Doubt(failure["check"], line, failure["grave"] and not aside) for line in lines]
    return found


def distinct_doubts(summary: Summary) -> list[Doubt]:
    """For the first screen: none that the shortfall states, and of checks that find the same only the gravest."""
    kind = {check: checks[0] for checks in _ALIKE for check in checks}
    said = _IN_SHORTFALL if shortfall(summary) else ()
    speaker: dict[str, str] = {}
    return [
        doubt
        for doubt in dict.fromkeys(doubts(summary, brief=True))
        if doubt.check not in said
        and speaker.setdefault(kind.get(doubt.check, doubt.check), doubt.check) == doubt.check
    ]


def foremost(found: Sequence[Doubt], room: int) -> Sequence[Doubt]:
    """As many as there is room for, and at least every grave one and the foremost of the rest."""
    return found[: max(room, 1 + sum(doubt.grave for doubt in found))]
