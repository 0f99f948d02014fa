-- One row for each source row that counts, with the conventions of its cells undone. `read` lists those.
{% from "flags.sql" import is_no %}
{% set has_jump = {
    "census": "status in (select label from labels where is_absorbing(state))",
    "spells": "to_state in (select label from labels where state <> no_state()) and to_state <> from_state"
        if "to_state" in types and not read.is_long else "false",
} %}
select
    * replace (
        {% for column in types if column in read.open or column in read.flags %}
        case
            {% for value in read.open.get(column, []) %}
            when {{ column }}{{ "::date" if dated }} = {{ value }}
                {% if column in ("exit", "duration", "stop") %}and not coalesce({{ has_jump[layout] }}, false){% endif %} then null
            {% endfor %}
            {% if column in read.flags %}
            when {{ is_no(read.flags[column]) }} then null
            {% endif %}
            else {{ column }}
        end as {{ column }},
        {% endfor %}
        {% for column in read.respelt %}
        coalesce(
            (select spelt from spellings where spellings.name = '{{ column }}' and spellings.label = {{ column }}), {{ column }}
        ) as {{ column }},
        {% endfor %}
        {{ "factor / 100 as factor," if read.per_cent }}
        fault as fault
    )
from histories
{% if read.has_repeats %}
qualify file = min(file) over (partition by {{ (["policy"] + types | list) | unique | join(", ") }})
{% endif %}
