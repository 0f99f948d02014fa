"""Do the histories fit the valuation date? A wrong date quietly adds time without events, or drops policies."""

from scaledflow.assets.engine.run import Run
from scaledflow.assets.tables.loaders.layout import sql_context

CHECKS = {
    "histories_reach_as_of": "The histories have dates, and record jumps right up to the valuation date.",
    "none_lost_before_as_of": "With in_force, every policy has either ended or is in force at the valuation date.",
}

# By chance, a silence outlasts the 20 jumps before it once in half a million. Some systems record only monthly.
_JUMPS, _QUIET_DAYS = 20, 35
_LATEST = f"""
    select
        min(($as_of - issue) - 365.25 * stop_years, {_JUMPS}) filter (target <> $term_state) as days_ago,
        count(*) filter (is_absorbing(target)) as ended
    from spells where target <> no_state()
"""
_PAST_TERM = """
    select count(*) from policy_terms join policy_columns using (own)
    where term <= now_years + 1e-9
        and own in (select own from spells group by own having not bool_or(is_absorbing(target)))
"""


def warn_of_misfits(run: Run) -> None:
    as_of = run.settings.as_of
    if as_of is None:
        return
    if not sql_context(run)["has_cutoff"]:
        if not run.valuation.has_dated_extract:
            message = (
                f"The histories have no dates, so all their events count, also any after {as_of}; "
                "give the date of issue as columns.issue, or remove as_of."
            )
            run.warn("histories_reach_as_of", message)
        return
    days_ago, ended = run.warehouse.execute(
        _LATEST, {"as_of": as_of, "term_state": run.model.term_state or -1}
    ).fetchall()[0]
    policies, in_force = run.warehouse.execute("select sum(policies), sum(in_force) from profile").fetchall()[0]
    if in_force and len(days_ago or []) == _JUMPS and days_ago[0] > max(days_ago[-1] - days_ago[0], _QUIET_DAYS):
        message = (
            f"No jump is recorded in about the last {days_ago[0]:,.0f} days up to {as_of}, yet they count as observed, "
            "which lowers every rate; if the extract ends earlier, set as_of to its date."
        )
        run.warn("histories_reach_as_of", message)
    if run.model.term_state:
        ended += run.warehouse.value(_PAST_TERM)
    if run.settings.valuation.in_force and (lost := policies - in_force - ended):
        message = (
            f"For {lost:,} of the {policies:,} policies observation stops before {as_of} in a transient state, so they "
            "have no reserve; if they are in force, leave their end blank or set as_of to the extract's date."
        )
        run.warn("none_lost_before_as_of", message)
