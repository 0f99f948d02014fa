-- One row for each cell with a ratio: what some policies add to its variance, times 2 ** 80.
-- The infinitesimal jackknife: a policy moves its cell's ratio by (its actual - ratio x its expected) / expected.
with ratios as (select cell, expected, actual / expected as ratio from cell_sums where not has_no_base and expected <> 0),

policies as (
    select
        cell,
        sum(case when is_jump then grained(actual, $actual) else 0 end) / $actual as actual,
        sum(grained(expected, $expected)) / $expected as expected
    from {{ exposures }}
    group by cell, own
),

moves as (
    select cell, (policies.actual - ratio * policies.expected) / ratios.expected as move
    from policies join ratios using (cell)
)

select cell, sum(grained(move * move, 2 ** 80)) as squares from moves group by cell
