-- One row for each stay that a census row implies: one from issue, and one from each time of entry into a state.
-- A policy's stays all come from one row, so they are linked here, with no sort.
{% from "time.sql" import years, time_faults with context %}
{% from "neighbours.sql" import state_of, with_neighbours with context %}
{% set later = range(1, entered | length) %}
{% set places = range(entered | length) %}
{# A value of the stay so many places after this one, from the columns `<name>_<place>`. #}
{% macro of_stay(name, after=0) -%}
    case {% for place in places if place + after in places %}when place = {{ place }} then {{ name }}_{{ place + after }} {% else %}when false then {{ name }}_0 {% endfor %}end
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
            {% if read.flags %}
            when {{ state_of("status", "labels") }} = 0 then no_state()
            {% endif %}
            when true then {{ state_of("status", "labels") }}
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
    from source_rows {{ "left join labels on source_rows.status = labels.label" if not in_order }}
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

{% if in_order %}
rows as ({{ with_neighbours("checked", ["file", "row"], before={"is_reused": "true"}) }}),
{% else %}
reused as (
    select policy, min((file::bigint << 40) + row) as first_row from source_rows group by policy having count(*) > 1
),

rows as (select checked.*, (file::bigint << 40) + row > first_row as is_reused from checked left join reused using (policy)),
{% endif %}

-- The entries in order of time. States entered at one time follow each other in the order of their columns.
ranked as (
    select
        *,
        {% for n in later %}
        case when entered_{{ n }}_years >= 0 then 1
            {% for m in later if m != n %}
            + coalesce(entered_{{ m }}_years >= 0 and entered_{{ m }}_years {{ "<=" if m < n else "<" }} entered_{{ n }}_years, false)::int
            {% endfor %}
        end as place_{{ n }},
        {% endfor %}
    from rows
),

sorted as (
    select
        *,
        0::double as years_0,
        0::smallint as state_0,
        0::bigint as position_0,
        {% for place in later %}
        {% set when = "when place_%d = " ~ place ~ " then" %}
        case {% for n in later %}{{ when % n }} entered_{{ n }}_years {% endfor %}end as years_{{ place }},
        case {% for n in later %}{{ when % n }} {{ entered[n] }}::smallint {% endfor %}end as state_{{ place }},
        case
            when fault is not null then null
            {% for n in later %}
            {{ when % n }} (round(entered_{{ n }}_years * 1e9)::bigint << 6) + {{ n }}
            {% endfor %}
        end as position_{{ place }},
        {% endfor %}
    from ranked
),

-- A row at fault gives only its stay from issue.
placed as (
    select
        *,
        unnest(
            case
                {% for place in later | reverse %}
                when position_{{ place }} is not null then {{ range(place + 1) | list }}
                {% endfor %}
                when true then [0]
            end
        ) as place
    from sorted
),

begun as (
    select
        *,
        {{ of_stay("years") }} as own_years,
        {{ of_stay("years", 1) }} as next_years,
        {{ of_stay("years", -1) }} as previous_years,
        {{ of_stay("state") }} as state,
        coalesce({{ of_stay("state", 1) }}, case when is_absorbing(status) then status else no_state() end) as next_state,
        {{ of_stay("state", -1) }} as previous_state
    from placed
)

{# Stays before a late entry shrink to nothing there. They still say which factor applies. #}
{% set observed = "greatest(%s, entry_years)" if "entry" in types else "%s" %}
select
    {{ kept }},
    {{ of_stay("position") }} as position,
    {{ observed % "own_years" }} as start_years,
    coalesce(next_years, exit_years) as jump_years,
    greatest(coalesce(jump_years, open_end()), entry_years) as stop_years,
    state,
    case when next_state <> state then next_state else no_state() end as target,
    fault,
    place = 0 and is_reused as follows_another_row,
    case when place > 0 then {{ observed % "previous_years" }} end as previous_start_years,
    case when place > 0 then start_years end as previous_stop_years,
    previous_state,
    case when previous_state <> state then state when place > 0 then no_state() end as previous_target,
    {% if recorded %}
    case when is_scaled(state) then begun.factor end as factor,
    case when is_scaled(next_state) then begun.factor end as target_factor,
    target_factor as next_factor,
    case when is_scaled(state) then begun.factor end as carried_factor,
    {% elif scaled %}
    -- The start of the stay after the last one that was not scaled.
    case
        {% for place in later | reverse %}
        when place >= {{ place }} and not is_scaled(state_{{ place - 1 }}) then years_{{ place }}
        {% else %}
        when false then years_0
        {% endfor %}
    end as carried_exercise_years,
    {% endif %}
    {% if has_in_state %}
    case when previous_state <> state then own_years end as last_jump_years,
    {% endif %}
    next_years is not null and fault is null as continues
from begun
