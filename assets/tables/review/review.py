"""The step that runs every check of the extract."""

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import step
from scaledflow.assets.tables.inputs.contracts import contracts
from scaledflow.assets.tables.inputs.conventions import conventions
from scaledflow.assets.tables.inputs.histories import histories
from scaledflow.assets.tables.inputs.sources import extract
from scaledflow.assets.tables.inputs.spells import profile, spells
from scaledflow.assets.tables.inputs.stays import stays
from scaledflow.assets.tables.review import columns, doubled, missing, timing
from scaledflow.assets.tables.review.evidence import Check, Evidence, described

_CHECKS: tuple[Check, ...] = (
    *(columns.read_one_way, columns.factors_are_shares),
    *(missing.every_jump_made, missing.old_exits_kept, missing.none_left_before_observation),
    *(missing.ends_have_a_cause, missing.exits_have_dates),
    *(missing.policies_seen_for_some_time, missing.changes_of_state_seen),
    *(doubled.numbers_not_reused, doubled.numbers_spelt_alike, doubled.rows_not_repeated),
    *(timing.jumps_before_payment_end, timing.cover_reaches_anniversary, timing.entries_are_jumps),
    *(timing.day_numbers_fit, columns.no_column_passed_over),
)


def _what_is_weighed(settings: Settings) -> object:
    asked = settings.valuation.model_dump(include={"estimators", "horizon", "in_force", "study"})
    return settings.data.accept, asked, [entry.estimate_by is None for entry in settings.basis]


@step(
    "experience",
    deps=[extract, histories, conventions, stays, spells, profile, contracts],
    reads=_what_is_weighed,
    checks=described(_CHECKS),
)
def review(run: Run) -> None:
    """One row for each doubt about what the extract means, also those that the valuation file accepts."""
    found = Evidence(run)
    run.warehouse.execute('create or replace table review ("check" varchar, message varchar, is_accepted boolean)')
    for check in _CHECKS:
        name = check.__name__
        for message in list(check(found)):
            is_accepted = name in run.settings.data.accept
            run.warehouse.execute("insert into review values (?, ?, ?)", [name, message, is_accepted])
            if not is_accepted:
                run.warn(name, message)
