-- One row for each label that ends observation, with how many of its rows have no time for that.
{% set label = {"census": "status", "events": "state", "spells": "to_state"}[layout] %}
{% set time = {"census": "exit" if "exit" in types else "duration", "events": "time", "spells": "stop"}[layout] %}
with mended as not materialized (
{% include "mended.sql" %}

)

select
    label,
    count(*) as rows,
    count(*) filter ({{ time }} is null) as undated,
    min(policy) filter ({{ time }} is null)::varchar as policy
from mended join (select label from labels where state = no_state()) on mended.{{ label }} = label
group by label
having undated > 0
order by label
