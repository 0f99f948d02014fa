-- One row: how often a policy's next row starts where one stops, one day or unit later, or later still.
{% from "neighbours.sql" import with_neighbours with context %}
{% from "time.sql" import gap with context %}
select
    count(*) filter (gap = 0) as touching,
    count(*) filter (gap = 1) as of_one,
    count(*) filter (gap > 0 and gap <> 1) as others
from (
    select {{ gap("stop", "next_start") }} as gap
    from (
{{ with_neighbours("(select policy, start, stop from histories)", ["start", "stop"], after={"next_start": "start"}) }}
    )
    where next_start is not null
)
