"""What to distrust: the findings of a run by check, the gravest first."""

from typing import NamedTuple

from scaledflow.assets.engine.run import Run
from scaledflow.assets.report.summary.words import clipped
from scaledflow.assets.tables.graph import called_for

# These void figures or leave policies out of them, so they lead wherever there is room for only a few.
GRAVE = (
    "no_policy_set_aside",
    "histories_reach_as_of",
    "none_lost_before_as_of",
    "has_weight",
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


class Failure(NamedTuple):
    check: str
    description: str
    findings: int
    segments: int
    examples: list[tuple[str | None, str]]  # segment and message


def checks(run: Run) -> dict[str, str]:
    """The checks of the steps that ran, with what each holds."""
    built = {name for (name,) in run.warehouse.execute("select asset from builds").fetchall()}
    return {name: text for step in called_for(run.settings) if step.name in built for name, text in step.checks.items()}


def failures(run: Run, examples: int) -> list[Failure]:
    """Each failed check with its first findings. A portfolio of one segment is not told its name."""
    query = """
        select "check", count(*), count(distinct segment), list((segment, message) order by rowid)[:?]
        from findings group by "check" order by min(rowid)
    """
    described, segmented = checks(run), bool(run.settings.valuation.segment_by)
    found = [
        Failure(
            check,
            described.get(check, ""),
            count,
            segments,
            [(clipped(name) if name and segmented else None, clipped(message, 700)) for name, message in first],
        )
        for check, count, segments, first in run.warehouse.execute(query, [examples]).fetchall()
    ]
    rank = {check: n for n, check in enumerate((*GRAVE, *_NEXT))}
    return sorted(found, key=lambda failure: rank.get(failure.check, len(rank)))
