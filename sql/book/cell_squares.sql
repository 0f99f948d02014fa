-- One row for each cell with a ratio: what some policies add to its variance, times 2 ** 80.
-- The infinitesimal jackknife: a policy moves its cell's ratio by (its actual - ratio x its expected) / expected.
with ratios as (select cell, expected, actual / expected as ratio from cell_sums where not has_no_base and expected <> 0)

select
    cell,
    sum(grained(((own.actual / $actual - ratio * own.expected / $expected) / ratios.expected) ** 2, 2 ** 80)) as squares
from policy_cells as own join ratios using (cell)
group by cell
