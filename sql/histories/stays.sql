-- One row for each stay of a policy in a state, whatever the layout, linked to its neighbours and checked.
-- `fault` is "kind: detail", or null. Nothing is cut at the valuation date yet.
{% from "neighbours.sql" import with_neighbours with context %}
{% set kept = (["policy", "file", "row"] + (["cutoff_years"] if has_cutoff else []) + (["size"] if "size" in types else [])
    + (["issue"] if has_issue_date else []) + segment_columns) | join(", ") %}
{% set may_enter_unseen = has_in_state and layout != "census" %}
with source_rows as not materialized (
{% include "source_rows.sql" %}

),

laid_out as (
{% include "layout_" ~ layout ~ ".sql" %}

),

{% if last_day %}
-- Cover that is recorded up to its last day runs to the anniversary.
covered as (
    select * replace (
        if(is_last_day, (completed_months(stop_years) + 1) / 12, stop_years) as stop_years,
        if(is_last_day, (completed_months(stop_years) + 1) / 12, jump_years) as jump_years
    )
    from (
        select
            *,
            case
                when fault is null and stop_years < open_end() and target in ({{ last_day | join(", ") }})
                    {% if layout == "census" %}
                    and not continues
                    {% elif last_day | reject("in", absorbing) | list %}
                    and lead(start_years) over (partition by policy order by start_years, stop_years, position) is null
                    {% endif %}
                    then is_eve({{ "issue" if dated else "null::date" }}, stop_years, {{ cover_months }})
                else false
            end as is_last_day
        from laid_out
    )
),

{% endif %}
{% if layout == "census" %}
linked as (from {{ "covered" if last_day else "laid_out" }}),
{% else %}
{% set previous = {
    "previous_start_years": "start_years", "previous_stop_years": "stop_years",
    "previous_state": "state", "previous_target": "target",
} %}
{# The factor that the last stay to say anything left behind. NaN: an exercise, which must bring its own. #}
{% set factor = "case when exercises(state, target) then 'nan'::double when reinstates(state, target) then 1 else factor end" %}
{# The time of the exercise in force. -1: the policy was last seen unscaled. #}
{% set exercise = "case when exercises(state, target) then jump_years when reinstates(state, target) or not is_scaled(state) then -1 end" %}
{% set jump = {"last_jump_years": "case when target not in (no_state(), state) then jump_years end"} %}
{% set carried = {"carried_factor": factor} if recorded else {"carried_exercise_years": exercise} if scaled else {} %}
linked as (
    select *, coalesce(next_start_years = stop_years, false) as continues
    from (
{{ with_neighbours(
    "covered" if last_day else "laid_out",
    ["start_years", "stop_years", "position"],
    before=previous,
    after=dict({"next_factor": "factor"} if recorded else {}, next_start_years="start_years"),
    latest=dict(carried, **(jump if has_in_state else {})),
) }}
    )
),
{% endif %}

weighted as (
    select
        *,
        case when previous_target = no_state() then previous_state else previous_target end as left_in,
        {% if may_enter_unseen %}
        start_years > coalesce(previous_stop_years, 0)
            and (state <> coalesce(left_in, 0) or list_contains(getvariable('reachable')[state + 1], state)) as is_unseen,
        {% endif %}
        {% if recorded %}
        nullif(
            case
                when factor is not null then factor
                when is_scaled(left_in) <> is_scaled(state) then null  -- it changed sides unobserved
                else coalesce(carried_factor, case when not is_scaled(state) then 1 end)
            end,
            'nan'::double
        ) as own_factor,
        coalesce(target_factor, case when continues then next_factor end) as given_factor,
        case
            when exercises(state, target) then given_factor
            when reinstates(state, target) then coalesce(given_factor, 1)
            when is_absorbing(target) or target = no_state() and not continues then own_factor
            else coalesce(given_factor, own_factor)
        end as factor_after,
        own_factor <> coalesce(carried_factor, 1) as is_rescaled
        {% else %}
        {{ "case when is_scaled(state) then nullif(carried_exercise_years, -1) end" if scaled else "null::double" }}
            as exercise_years,
        false as is_rescaled
        {% endif %}
    from linked
)

select
    {{ kept }},
    position,
    start_years,
    stop_years,
    state,
    {% if recorded %}
    -- A change of factor within a state is a jump from the state to itself.
    case when target = no_state() and factor_after <> own_factor then state else target end as target,
    own_factor as factor,
    factor_after,
    {% else %}
    target,
    case when exercises(state, target) then jump_years else exercise_years end as exercise_years,
    {% endif %}
    -- The sub-steps that beginning this stay took: 1 for a jump, 0 for issue or a mere cut, all for a late entry.
    case
        when previous_stop_years = start_years then (previous_target <> no_state() or is_rescaled)::smallint
        when start_years = 0 and state = 0 then 0
        else last_step()
    end::smallint as arrival,
    start_years = stop_years or coalesce(start_years = previous_start_years, false) as is_tied,
    continues,
    {{ "is_last_day," if last_day }}
    {% if may_enter_unseen %}
    -- When the state was entered. That is unknown once the policy may have entered it unobserved.
    case
        when max(case when is_unseen then start_years else -1 end) over so_far <= coalesce(last_jump_years, 0)
            then coalesce(last_jump_years, 0)
    end as entered_years,
    {% elif has_in_state %}
    coalesce(last_jump_years, 0) as entered_years,
    {% endif %}
    {% set jump_faults %}
        when target <> no_state() and not is_allowed(state, target)
            then 'forbidden jump: from ' || state_name(state) || ' to ' || state_name(target)
        {% if recorded %}
        when exercises(state, target) and factor_after is null
            then 'missing factor: the factor is blank on entry into ' || state_name(target)
        {% endif %}
    {% endset %}
    {% if layout == "events" %}
    -- Here the jump has a row of its own.
    stop_file,
    stop_row,
    case {{ jump_faults }} end as stop_fault,
    {% endif %}
    case
        when fault is not null then fault
        {% if layout == "census" %}
        when follows_another_row then 'reused policy number: it has more than one row, duplicate or not'
        {% else %}
        -- The stays of a census row fit together by the way that they are made.
        when start_years = previous_start_years and start_years < stop_years
            and (stop_years, state, target) = (previous_stop_years, previous_state, previous_target)
            then 'duplicate row: it repeats another stay'
        when is_absorbing(previous_target)
            then 'event after absorption: ' || state_name(state) || ' follows ' || state_name(previous_target)
        when start_years < previous_stop_years then 'overlap: this stay starts before the one before it stops'
        when start_years = previous_stop_years and state <> left_in
            then 'contradiction: this stay is in ' || state_name(state) || ', but the one before ends in ' || state_name(left_in)
        when state <> left_in and not list_contains(getvariable('reachable')[left_in + 1], state)
            then 'contradiction: this stay is in ' || state_name(state) || ', which cannot follow ' || state_name(left_in)
        {% endif %}
        {% if not has_cutoff %}
        when stop_years = open_end() then 'no end: the history is left open'
        {% endif %}
        {% if recorded %}
        when own_factor is null and not coalesce(exercises(previous_state, previous_target), false)
            or own_factor is null and start_years > previous_stop_years
            then 'missing factor: the policy is first seen in ' || state_name(state) || ' with a blank factor'
        {% elif technical %}
        when is_scaled(state) and exercise_years is null
            then 'exercise not observed: the policy is first seen in ' || state_name(state)
        {% endif %}
        {{ jump_faults if layout != "events" }}
    end as fault
from weighted
{% if may_enter_unseen %}
window so_far as (partition by policy order by start_years, stop_years, position rows unbounded preceding)
{% endif %}
