-- One row for each cell: the sums of all shards.
select
    cell,
    sum(jumps) as jumps,
    bool_or(has_no_base) as has_no_base,
    bool_or(leaves_a_factor) as leaves_a_factor,
    {% for name in ("exposure", "actual", "expected", "h_before", "h_after") %}
    sum({{ name }}::hugeint)::double / ${{ name }} as {{ name }},
    {% endfor %}
from shard_sums
group by cell
