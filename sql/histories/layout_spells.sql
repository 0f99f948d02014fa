-- One row for each stay in a spells file.
{% from "time.sql" import years, time_faults with context %}
select
    {{ kept }},
    (file::bigint << 40) + row as position,
    {{ years("start") }} as start_years,
    coalesce({{ years("stop") }}, open_end()) as stop_years,
    stop_years as jump_years,
    origins.state,
    case when targets.state <> origins.state then targets.state else no_state() end as target,
    {% if recorded %}
    factor,
    null::double as target_factor,
    {% endif %}
    case
        when row_fault is not null then row_fault
        when from_state is null then 'missing value: the state under from is blank'
        when coalesce(origins.state, no_state()) = no_state() then 'unknown state: ''' || from_state || ''''
        when to_state is not null and targets.state is null then 'unknown state: ''' || to_state || ''''
        when start is null then 'missing value: the start is blank'
        when stop is null and target <> no_state() then 'missing value: the jump has no stop'
        {{ time_faults("start_years", "the start") }}
        when stop_years < start_years then 'times out of order: the stop is before the start'
        {{ time_faults("nullif(stop_years, open_end())", "the stop") }}
        when is_absorbing(origins.state)
            then 'event after absorption: a stay in ' || state_name(origins.state) || ', which has no way out'
    end as fault
from source_rows
left join labels as origins on from_state = origins.label
left join labels as targets on to_state = targets.label
