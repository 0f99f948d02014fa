-- One row for each stay that a census row implies: one from issue, and one from each time of entry into a state.
-- A policy's stays all come from one row, so they are linked here, with no sort.
{% from "time.sql" import years, time_faults with context %}
{% set later = range(1, entered | length) %}
{% set backwards = range(entered | length) | reverse | list %}
{# States entered at one time follow each other in the order of their columns. #}
{% macro follows(n, stay) -%}
    (entered_{{ n }}_years > {{ stay }}_years or entered_{{ n }}_years = {{ stay }}_years and {{ n }} > {{ stay }}_number)
{%- endmacro %}
{% macro precedes(n) -%}
    (own_number > 0 and own_number <> {{ n }} and not {{ follows(n, "own") }})
{%- endmacro %}
{% macro first_after(stay) -%}
    least({% for n in later %}case when {{ follows(n, stay) }} then entered_{{ n }}_years end, {% endfor %}null::double)
{%- endmacro %}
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

reused as (
    select policy, min((file::bigint << 40) + row) as first_row from source_rows group by policy having count(*) > 1
),

begun as (
    select
        checked.*,
        own_number,
        case own_number {% for n in backwards %}when {{ n }} then {{ entered[n] }} {% endfor %}end::smallint as state,
        case own_number {% for n in backwards %}when {{ n }} then entered_{{ n }}_years {% endfor %}end as own_years,
        own_number = 0 and (file::bigint << 40) + row > first_row as follows_another_row
    from checked left join reused using (policy) cross join range({{ entered | length }}) as numbers (own_number)
),

timed as (
    select
        *,
        {{ first_after("own") }} as next_years,
        greatest({% for n in backwards %}case when {{ precedes(n) }} then entered_{{ n }}_years end, {% endfor %}null::double)
            as previous_years,
        -- The last stay before this one that was not scaled.
        greatest(
            {% for n in backwards %}
            case when not is_scaled({{ entered[n] }}) and {{ precedes(n) }} then entered_{{ n }}_years end,
            {% endfor %}
            null::double
        ) as unscaled_years
    from begun
    where own_number = 0 or own_years is not null and fault is null
),

named as (
    select
        *,
        case
            {% for n in later %}
            when entered_{{ n }}_years = next_years and {{ follows(n, "own") }} then {{ entered[n] }}
            {% endfor %}
            when is_absorbing(status) then status
            else no_state()
        end::smallint as next_state,
        case
            {% for n in backwards %}
            when entered_{{ n }}_years = previous_years and {{ precedes(n) }} then {{ entered[n] }}
            {% endfor %}
        end::smallint as previous_state,
        case
            {% for n in backwards %}
            when not is_scaled({{ entered[n] }}) and entered_{{ n }}_years = unscaled_years and {{ precedes(n) }} then {{ n }}
            {% endfor %}
        end as unscaled_number
    from timed
)

select
    {{ kept }},
    (round(own_years * 1e9)::bigint << 6) + own_number as position,
    -- Stays before a late entry shrink to nothing there. They still say which factor applies.
    greatest(own_years, entry_years) as start_years,
    greatest(coalesce(next_years, exit_years, open_end()), entry_years) as stop_years,
    coalesce(next_years, exit_years) as jump_years,
    state,
    case when next_state <> state then next_state else no_state() end as target,
    fault,
    follows_another_row,
    case when own_number > 0 then greatest(previous_years, entry_years) end as previous_start_years,
    case when own_number > 0 then start_years end as previous_stop_years,
    previous_state,
    case when previous_state <> state then state when own_number > 0 then no_state() end as previous_target,
    {% if recorded %}
    case when is_scaled(state) then named.factor end as factor,
    case when is_scaled(next_state) then named.factor end as target_factor,
    target_factor as next_factor,
    case when is_scaled(state) then named.factor end as carried_factor,
    {% elif scaled %}
    {{ first_after("unscaled") }} as carried_exercise_years,
    {% endif %}
    {% if has_in_state %}
    case when previous_state <> state then own_years end as last_jump_years,
    {% endif %}
    next_years is not null and fault is null as continues
from named
