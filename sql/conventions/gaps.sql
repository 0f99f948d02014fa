-- One row: how often a policy's next row starts where one stops, one day or unit later, or later still.
{% from "time.sql" import gap with context %}
select
    count(*) filter (gap = 0) as touching,
    count(*) filter (gap = 1) as of_one,
    count(*) filter (gap > 0 and gap <> 1) as others
from (
    select {{ gap("stop", "(lead(start) over (partition by policy order by start, stop nulls last))") }} as gap
    from histories
)
