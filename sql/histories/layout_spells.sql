-- One row for each stay in a spells file. Without a column `to`, the next row says it.
{% from "time.sql" import years, time_faults, is_next_day, meets with context %}
{% from "flags.sql" import is_no %}
{% from "neighbours.sql" import state_of, with_neighbours with context %}
{% set has_to = "to_state" in types %}
with labelled as (
    select
        source_rows.*,
        (file::bigint << 40) {{ "-" if read.newest_first else "+" }} row as position,
        {{ state_of("from_state", "origins") }} as state,
        {% if has_to %}
        {{ state_of("to_state", "targets") }} as given_target,
        {{ is_no("status") if read.is_long else "false" }} as is_only_at_risk,
        case when given_target <> {{ state_of("from_state", "origins") }} and not is_only_at_risk then given_target else no_state() end as own_target
        {% else %}
        no_state() as own_target
        {% endif %}
    from source_rows
    {% if not in_order %}
    left join labels as origins on from_state = origins.label
    {% if has_to %}
    left join labels as targets on to_state = targets.label
    {% endif %}
    {% endif %}
    {% if read.is_long %}
    -- A stay has a row for each jump that it could end in. One stands for them all.
    qualify not is_only_at_risk or given_target is null or row_fault is not null
        or row_number() over (partition by policy, start, stop, from_state order by is_only_at_risk, position) = 1
    {% endif %}
),

{% if read.inclusive or not has_to %}
followed as (
{{ with_neighbours(
    "labelled",
    ["start", "stop", "position"],
    before={"previous_state": "state", "previous_stop": "stop"},
    after={"next_start": "start", "next_state": "state"},
) }}
),

joined as (
    select
        * replace (case when is_bridged then next_start else stop end as stop),
        case
            when own_target <> no_state() then own_target
            when next_state <> state and (is_bridged{{ " or " ~ meets("stop", "next_start") if not has_to }}) then next_state
            else no_state()
        end as target
    from (
        select
            *,
            {{ is_next_day("stop", "next_start") if read.inclusive else "false" }}
            {% if has_to %}
                and case
                    when own_target <> no_state() then own_target = next_state
                    else state = next_state or is_allowed(state, next_state)
                end
            {% endif %}
                as is_bridged
        from followed
    )
),
{% else %}
joined as (select *, own_target as target from labelled),
{% endif %}

checked as (
    select
        {{ kept }},
        position,
        {{ years("start") }} as start_years,
        coalesce({{ years("stop") }}, open_end()) as stop_years,
        stop_years as jump_years,
        state,
        target,
        {% if recorded %}
        factor,
        null::double as target_factor,
        {% endif %}
        case
            when row_fault is not null then row_fault
            when from_state is null then 'missing value: the state under from is blank'
            {% if has_to %}
            when coalesce(state, no_state()) = no_state() then 'unknown state: ''' || from_state || ''''
            when to_state is not null and given_target is null then 'unknown state: ''' || to_state || ''''
            {% else %}
            when state is null then 'unknown state: ''' || from_state || ''''
            {% endif %}
            when start is null then 'missing value: the start is blank'
            when stop is null and target <> no_state() then 'missing value: the jump has no stop'
            {{ time_faults("start_years", "the start") }}
            when stop_years < start_years then 'times out of order: the stop is before the start'
            {{ time_faults("nullif(stop_years, open_end())", "the stop") }}
            {% if has_to %}
            when is_absorbing(state)
                then 'event after absorption: a stay in ' || state_name(state) || ', which has no way out'
            {% else %}
            when not is_absorbing(state) or previous_state = state then null
            when is_absorbing(previous_state)
                then 'event after absorption: ' || state_name(state) || ' follows ' || state_name(previous_state)
            when is_transient(previous_state) and coalesce(previous_stop > start, true)
                then 'overlap: this stay starts before the one before it stops'
            when not coalesce(
                is_transient(previous_state)
                and ({{ meets("previous_stop", "start") }}{{ " or " ~ is_next_day("previous_stop", "start") if read.inclusive }}), false
            ) then 'no stay before it: the policy is not under observation when ''' || from_state || ''' comes'
            {% endif %}
        end as fault
    from joined
)

from checked {{ "where is_transient(state) or fault is not null" if not has_to }}
