{# Years since issue, of a column of dates or of numbers. #}
{% macro years(column) -%}
    {%- if types[column] == "date" -%}
        case when {{ column }} is not null then years_between(issue, {{ column }}) end
    {%- elif read.month_tolerance -%}
        to_whole_month({{ counted_years(column) }}, {{ read.month_tolerance }})
    {%- else -%}
        {{ counted_years(column) }}
    {%- endif -%}
{%- endmacro %}

{% macro counted_years(column) -%}
    {%- if types.get("issue") == "number" and column != "duration" -%}
        {#- 4.1 - 1.1 is a little under 3, and would miss the anniversary. -#}
        round({{ column }} - issue, 10) / {{ per_year }}
    {%- else -%}
        {{ column }} / {{ per_year }}
    {%- endif -%}
{%- endmacro %}

{# From a stop to the next start, in days or in the unit of numeric times. #}
{% macro gap(stop, start) -%}
    ({{ start }}{{ "::date" if dated }} - {{ stop }}{{ "::date" if dated }})
{%- endmacro %}

{# Time is counted in whole days, so a row that stops a second before the next starts leaves no gap. #}
{% macro meets(stop, start) -%}
    {{ gap(stop, start) }} = 0
{%- endmacro %}

{% macro is_next_day(stop, start) -%}
    {{ gap(stop, start) }} = 1
{%- endmacro %}

{# The faults that any time can have. #}
{% macro time_faults(years, what) -%}
    when {{ years }} < 0 then 'time before issue: {{ what }} is before the issue'
    when {{ years }} > {{ longest }} then 'implausible time: {{ what }} is ' || round({{ years }}, 1) || ' years after issue'
{%- endmacro %}
