-- One row for each stay in an events file, and for each faulty row that begins none.
{% from "time.sql" import years, time_faults with context %}
{% from "neighbours.sql" import state_of, with_neighbours with context %}
with events as (
    select
        source_rows.* exclude (state),
        source_rows.state as label,
        {{ state_of("source_rows.state", "labels") }} as state,
        {{ years("time") }} as years
    from source_rows {{ "left join labels on source_rows.state = labels.label" if not in_order }}
),

ordered as (
    select
        *,
        previous_time = time and previous_state = state
            {{ "and previous_factor is not distinct from factor" if recorded }} as is_repeat
    from (
{{ with_neighbours(
    "events",
    ["time", "file", "-row" if read.newest_first else "row"],
    before=dict({"previous_factor": "factor"} if recorded else {}, previous_time="time", previous_state="state"),
    after=dict({"next_factor": "factor"} if recorded else {}, next_years="years", next_state="state", next_file="file", next_row="row"),
    latest={"absorbed_in": "case when is_absorbing(state) then state end"},
    number="position",
) }}
    )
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
