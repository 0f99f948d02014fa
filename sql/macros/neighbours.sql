{# The rows of `source`, each with values from its neighbours in its policy, whose rows follow each other by `order`.
   `before` and `after` name expressions over the row before and the row after, `latest` the last that was not null in
   any earlier row, and `number` the row's place from 1.
   With `in_order` the rows already come by policy and `order`. They stream by unsorted, and one out of place is an error. #}
{% macro with_neighbours(source, order, before={}, after={}, latest={}, number=none) -%}
{% if not in_order %}
    select
        *,
        {% for name, value in before.items() %}
        lag({{ value }}) over history as {{ name }},
        {% endfor %}
        {% for name, value in after.items() %}
        lead({{ value }}) over history as {{ name }},
        {% endfor %}
        {% for name, value in latest.items() %}
        last_value({{ value }} ignore nulls) over (history rows between unbounded preceding and 1 preceding) as {{ name }},
        {% endfor %}
        {{ "row_number() over history as " ~ number if number }}
    from {{ source }}
    window history as (partition by policy order by {{ order | join(", ") }})
{% else %}
    select columns(lambda name: not prefix(name, '_')) from (
        select
            *,
            {% for name in before %}
            case when _follows then _{{ name }} end as {{ name }},
            {% endfor %}
            {% for name in after %}
            case when _is_followed then _{{ name }} end as {{ name }},
            {% endfor %}
            {% for name in latest %}
            case
                when last_value(case when not _follows or _{{ name }} is not null then _follows end ignore nulls) over so_far
                    then last_value(_{{ name }} ignore nulls) over so_far
            end as {{ name }},
            {% endfor %}
            {% if number %}
            _number + 1 - last_value(case when not _follows then _number end ignore nulls) over so_far as {{ number }},
            {% endif %}
        from (
            select
                *,
                {% for name, value in (before | items | list) + (latest | items | list) %}
                lag({{ value }}) over () as _{{ name }},
                {% endfor %}
                {% for name, value in after.items() %}
                lead({{ value }}) over () as _{{ name }},
                {% endfor %}
                {{ "row_number() over () as _number," if number }}
                coalesce(lead(policy) over () = policy, false) as _is_followed,
                coalesce(lag(policy) over () = policy, false) as _follows,
                {{ is_in_place(order) }} as _is_in_place
            from {{ source }}
        )
        where case when _is_in_place then true else error('out of order') end
        window so_far as (rows between unbounded preceding and current row)
    )
{% endif %}
{%- endmacro %}

{# Whether a row comes after the one before it, by policy and then by `order`, with nulls last. #}
{% macro is_in_place(order) -%}
    case
        when lag(policy) over () < policy then true
        when policy is null or lag(policy) over () > policy then false
        {% for key in order %}
        when lag({{ key }}) over () < {{ key }} then true
        when lag({{ key }}) over () is distinct from {{ key }} then {{ key }} is null or lag(policy) over () is null
        {% endfor %}
        else true
    end
{%- endmacro %}

{# The state that a column's label stands for. Rows in order look it up, since after a join no window streams. #}
{% macro state_of(column, joined) -%}
    {{ "($states::smallint[])[list_position($labels::varchar[], " ~ column ~ ")]" if in_order else joined ~ ".state" }}
{%- endmacro %}
