-- One row: how far the times are from whole months. A quarter is exact in any rounding, so one near it is no evidence.
{% from "time.sql" import counted_years with context %}
with times as (
    {% for column in columns %}
    select {{ counted_years(column) }} as years from mended {{ "union all" if not loop.last }}
    {% endfor %}
),

inexact as (select years, abs(years - round(12 * years) / 12) as off from times where off > 0)

select
    count(*) as inexact,
    count(*) filter (to_whole_month(years, {{ fine }}) <> years) as nearly_exact,
    count(*) filter (off > {{ fine }} and to_whole_month(years, {{ heap }}) <> years) as heaped,
    max(case when to_whole_month(years, {{ coarse }}) <> years then off else 1 end) as farthest,
    count(distinct round(12 * years)) filter (off <= {{ coarse }}) as months,
    min(years) as example
from inexact
