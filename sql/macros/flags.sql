{# A column that says whether a jump happened. #}
{% macro is_yes(column) -%}
    lower({{ column }}) in ('1', '1.0', 'true', 't', 'yes', 'y')
{%- endmacro %}

{% macro is_no(column) -%}
    lower({{ column }}) in ('0', '0.0', 'false', 'f', 'no', 'n')
{%- endmacro %}
