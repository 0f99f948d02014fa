-- One row for each policy and cell of the basis. Its sums are whole numbers, which add up alike in any order.
select
    cell,
    count(*) filter (is_jump) as jumps,
    bool_or(expected is null) as has_no_base,
    bool_or(factor_after <> 1) as leaves_a_factor,
    {% for name in ("exposure", "actual", "expected", "h_before", "h_after") %}
    sum(grained({{ name }}, ${{ name }})) as {{ name }},
    {% endfor %}
from {{ exposures }}
group by cell, own
