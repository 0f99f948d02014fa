"""What to distrust: the findings of a run by check, the grave ones first and then by the amount at stake."""

from typing import NamedTuple

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.engine.run import Run
from scaledflow.assets.report.summary.words import clipped
from scaledflow.assets.tables.graph import called_for
from scaledflow.assets.tables.loaders.by_policy.projections import is_projected
from scaledflow.assets.tables.review.review import review

# These void figures or leave policies out of them, so they lead wherever there is room for only a few.
GRAVE = (
    "no_policy_set_aside",
    "histories_reach_as_of",
    "none_lost_before_as_of",
    "has_weight",
    *review.checks,
    "in_valid_range",
    "months_in_valid_range",
    "landmarks_in_valid_range",
    "variants_in_valid_range",
)
_NEXT = (
    "has_payments",
    "segment_terms_apply",
    "payouts_not_negative",
    "previous_date_comparable",
    "monthly_tail_has_every_jump",
    "tail_has_every_jump",
    "every_policy_valued",
    "estimates_reach_contract_end",
    "samples_not_thin",
    "reaches_contract_end",
    "all_mass_observed",
)
# A projected reserve rests on none of these steps.
_FROM_ISSUE = ("estimates", "bootstrap", "standard_errors", "cash_flows", "occupation", "reserves", "variants")
# Findings in one segment may put the same policies in doubt, so only the stakes of different segments add up.
_FAILURES = """
    with ranked as (
        select
            *, rowid as position,
            row_number() over (partition by "check", segment order by abs(stake) desc, rowid) = 1 as leads
        from findings
    )
    select
        "check", min(asset), count(*), count(distinct segment),
        list((segment, message) order by abs(stake) desc, position)[:?],
        fsum(abs(stake) order by position) filter (leads)
    from ranked group by "check" order by min(position)
"""


class Failure(NamedTuple):
    check: str
    description: str
    findings: int
    segments: int
    examples: list[tuple[str | None, str]]  # segment and message
    stake: float | None  # the amount of the headline that it puts in doubt, where that is known
    aside: bool  # it is about the view from issue, and the headline is a projection


def checks(run: Run) -> dict[str, str]:
    """The checks of the steps that ran, with what each holds."""
    built = {name for (name,) in run.warehouse.execute("select asset from builds").fetchall()}
    return {name: text for step in called_for(run.settings) if step.name in built for name, text in step.checks.items()}


def failures(run: Run, examples: int) -> list[Failure]:
    """Each failed check with its largest findings. A portfolio of one segment is not told its name."""
    described, segmented = checks(run), bool(run.settings.valuation.segment_by)
    found = [
        Failure(
            check,
            described.get(check, ""),
            count,
            segments,
            [(clipped(name) if name and segmented else None, clipped(message, 700)) for name, message in first],
            stake,
            is_aside(run.settings, asset, check),
        )
        for check, asset, count, segments, first, stake in run.warehouse.execute(_FAILURES, [examples]).fetchall()
    ]
    rank = {check: n for n, check in enumerate((*GRAVE, *_NEXT))}
    return sorted(found, key=lambda f: (f.aside, f.check not in GRAVE, -(f.stake or 0), rank.get(f.check, len(rank))))


def is_aside(settings: Settings, asset: str, check: str) -> bool:
    return is_projected(settings) and (asset in _FROM_ISSUE or check == "forces_given")
