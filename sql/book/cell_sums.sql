-- One row for each cell: the sums of `policy_cells`, or of several shards' rows of this very query.
select
    cell,
    sum(jumps) as jumps,
    bool_or(has_no_base) as has_no_base,
    bool_or(leaves_a_factor) as leaves_a_factor,
    {% for name in ("exposure", "actual", "expected", "h_before", "h_after") %}
    sum({{ name }}::hugeint){{ "::double / $" ~ name if is_last }} as {{ name }},
    {% endfor %}
from {{ parts }}
group by cell
