-- One row for each stay in an events file, and for each faulty row that begins none.
{% from "time.sql" import years, time_faults with context %}
with events as (
    select
        source_rows.* exclude (state),
        source_rows.state as label,
        labels.state,
        {{ years("time") }} as years
    from source_rows left join labels on source_rows.state = labels.label
),

ordered as (
    select
        *,
        row_number() over history as position,
        lag(time) over history = time and lag(state) over history = state
            {% if recorded %}and lag(factor) over history is not distinct from factor{% endif %} as is_repeat,
        lag(state) over history as previous_state,
        max(case when is_absorbing(state) then state end)
            over (history rows between unbounded preceding and 1 preceding) as absorbed_in,
        lead(years) over history as next_years,
        lead(state) over history as next_state,
        {% if recorded %}
        lead(factor) over history as next_factor,
        {% endif %}
        lead(file) over history as next_file,
        lead(row) over history as next_row
    from events
    window history as (partition by policy order by time, file, row{{ " desc" if read.newest_first }})
),

checked as (
    select
        *,
        case
            when row_fault is not null then row_fault
            when label is null then 'missing value: the state is blank'
            when state is null then 'unknown state: ''' || label || ''''
            when time is null and state = no_state() then null  -- censored at an open end
            when time is null then 'missing value: the time is blank'
            {{ time_faults("years", "the time") }}
            when is_repeat then 'duplicate row: it repeats the row before it'
            when absorbed_in is not null and state <> no_state()
                then 'event after absorption: ' || state_name(state) || ' follows ' || state_name(absorbed_in)
            when not is_transient(state) and previous_state is null
                or is_absorbing(state) and previous_state = no_state()
                then 'no stay before it: the policy is not under observation when ''' || label || ''' comes'
        end as fault
    from ordered
)

select
    {{ kept }},
    position,
    years as start_years,
    coalesce(next_years, {{ "open_end()" if dated else "years" }}) as stop_years,
    stop_years as jump_years,
    state,
    case when next_state <> state then next_state else no_state() end as target,
    {% if recorded %}
    factor,
    next_factor as target_factor,
    {% endif %}
    coalesce(next_file, file) as stop_file,
    coalesce(next_row, row) as stop_row,
    fault
from checked
where is_transient(state) or fault is not null
