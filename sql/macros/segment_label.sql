{# A segment column as text: its band if it has some, else its value. #}
{% macro label(column) -%}
    {%- if column in bands -%}
        case
        {%- for edge, name in bands[column] %} when {{ column }} < {{ edge }} then '{{ name }}'{% endfor %}
        else '(blank)' end
    {%- else -%}
        coalesce({{ column }}, '(blank)')
    {%- endif -%}
{%- endmacro %}

{# The stays that count: begun by the valuation date, in a policy that is not set aside. #}
{% macro known_stays() -%}
    (
        select *{{ ", open_end() as cutoff_years" if not has_cutoff }} from stays
        where start_years <= cutoff_years
        {% if quarantined %}
            and policy not in (select policy::{{ policy_type }} from faults where policy is not null)
            and policy is not null
        {% endif %}
    )
{%- endmacro %}
