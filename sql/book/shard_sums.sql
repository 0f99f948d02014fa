-- One row for each cell of the basis, of one shard. Its sums are whole numbers, which add up alike in any order.
select
    cell,
    count(*) filter (is_jump) as jumps,
    bool_or(expected is null) as has_no_base,
    bool_or(factor_after <> 1) as leaves_a_factor,
    {% for name in ("exposure", "expected") %}
    sum(grained({{ name }}, ${{ name }})) as {{ name }},
    {% endfor %}
    {% for name in ("actual", "h_before", "h_after") %}
    sum(case when is_jump then grained({{ name }}, ${{ name }}) else 0 end) as {{ name }},
    {% endfor %}
from {{ exposures }}
group by cell
