-- One row for each stay that a census row implies: one from issue, and one from each time of entry into a state.
{% from "time.sql" import years, time_faults with context %}
{% set later = range(1, entered | length) %}
with policies as (
    select
        {{ kept }},
        {{ "factor," if recorded }}
        row_fault,
        status as label,
        {{ years("exit" if "exit" in types else "duration") }} as last_years,
        -- In the wide layout an absorbing state may have a time of its own, and the first such time is the exit.
        least({% for column in exits.values() %}{{ years(column) }}, {% endfor %}last_years) as exit_years,
        case
            {% for state, column in exits.items() %}
            when {{ years(column) }} = exit_years then {{ state }}::smallint
            {% endfor %}
            when {{ "labels.state = 0" if read.flags else "false" }} then no_state()
            else labels.state
        end as last_state,
        0::double as entered_0_years,
        {% for n in later %}
        {% if exits %}
        case when not coalesce({{ years(entered_columns[n]) }} > exit_years and exit_years < last_years, false) then
            {{ years(entered_columns[n]) }}
        end as entered_{{ n }}_years,
        {% else %}
        {{ years(entered_columns[n]) }} as entered_{{ n }}_years,
        {% endif %}
        {% endfor %}
        {{ "greatest(" ~ years("entry") ~ ", 0)" if "entry" in types else "0::double" }} as entry_years,
        greatest({% for n in range(entered | length) %}entered_{{ n }}_years, {% endfor %} 0) as latest_years
    from source_rows left join labels on source_rows.status = labels.label
),

checked as (
    select
        * exclude (row_fault, label, last_state),
        last_state as status,
        case
            {% for n in later | reverse %}
            when entered_{{ n }}_years = latest_years then {{ entered[n] }}
            {% endfor %}
            when true then 0
        end as latest_state,
        case
            when row_fault is not null then row_fault
            when label is null then 'missing value: the status is blank'
            when status is null then 'unknown state: ''' || label || ''''
            when exit_years is null and is_absorbing(status)
                then 'missing value: the status is ' || state_name(status) || ', but the exit is blank'
            {{ time_faults("exit_years", "the exit") }}
            {% for n in later %}
            {{ time_faults("entered_" ~ n ~ "_years", "the time of entry into a state") }}
            {% endfor %}
            when exit_years < latest_years
                then 'times out of order: the exit is before the entry into ' || state_name(latest_state)
            when exit_years < entry_years then 'times out of order: the exit is before the entry into observation'
            when is_transient(status) and status <> latest_state
                then 'status without its time: the status is ' || state_name(status)
                    || ', but the last state with a time of entry is ' || state_name(latest_state)
        end as fault
    from policies
),

stays as (
    {% for n in range(entered | length) %}
    {% set others = later | reject("eq", n) | list %}
    select
        *,
        {{ n }} as position,
        {{ entered[n] }}::smallint as state,
        entered_{{ n }}_years as begun_years,
        -- States entered at one time follow each other in the order of their columns.
        least(
            {% for m in others %}
            case when entered_{{ m }}_years {{ ">=" if m > n else ">" }} begun_years then entered_{{ m }}_years end,
            {% endfor %}
            null::double
        ) as next_years,
        case
            {% for m in others %}
            when entered_{{ m }}_years = next_years {{ "and next_years > begun_years" if m < n }} then {{ entered[m] }}
            {% endfor %}
            when is_absorbing(status) then status
            else no_state()
        end::smallint as next_state
    from checked
    where {{ "true" if n == 0 else "begun_years is not null and fault is null" }}
    {{ "union all" if not loop.last }}
    {% endfor %}
)

select
    {{ kept }},
    -- Stays before a late entry shrink to nothing there. They still say which factor applies.
    rank_in_row as position,
    greatest(begun_years, entry_years) as start_years,
    greatest(coalesce(next_years, exit_years, open_end()), entry_years) as stop_years,
    coalesce(next_years, exit_years) as jump_years,
    state,
    case when next_state <> state then next_state else no_state() end as target,
    {% if recorded %}
    case when is_scaled(state) then factor end as factor,
    case when is_scaled(next_state) then factor end as target_factor,
    {% endif %}
    fault
from (select *, (round(begun_years * 1e9)::bigint << 6) + position as rank_in_row from stays)
