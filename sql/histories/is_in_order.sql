-- One row: whether a table's rows come by policy and then by the columns of `order`, and all have a policy.
{% from "neighbours.sql" import is_in_place %}
select count(*) = 0 as is_in_order
from (from (select {{ is_in_place(order) }} as is_in_place from {{ table }}) where not is_in_place limit 1)
