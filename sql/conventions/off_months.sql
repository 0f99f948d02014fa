-- One row: how far the times are from whole months. A quarter is exact in any rounding, so one near it is no evidence.
{% from "time.sql" import counted_years with context %}
with times as (
    {% for column in columns %}
    select {{ counted_years(column) }} as years from mended {{ "union all" if not loop.last }}
    {% endfor %}
),

inexact as (select years, abs(years - round(12 * years) / 12) as off from times where off > 0)

{# Most times are far from any month, and need no closer look. #}
{% macro is_rounded(tolerance) -%}
    case when off <= {{ tolerance }} then to_whole_month(years, {{ tolerance }}) <> years else false end
{%- endmacro %}
select
    count(*) as inexact,
    count(*) filter ({{ is_rounded(fine) }}) as nearly_exact,
    count(*) filter (off > {{ fine }} and {{ is_rounded(heap) }}) as heaped,
    max(case when {{ is_rounded(coarse) }} then off else 1 end) as farthest,
    count(distinct case when off <= {{ coarse }} then round(12 * years) end) as months,
    min(years) as example
from inexact
