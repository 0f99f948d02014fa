-- One row for each cell of the basis: its experience, and the ratio that multiplies its base.
with ratios as (
    select
        cells.*,
        coalesce(exposure, 0) as exposure,
        coalesce(jumps, 0)::bigint as jumps,
        coalesce(actual, 0) as actual,
        case when has_no_base then null else coalesce(expected, 0) end as expected,
        case when not has_no_base then actual / nullif(expected, 0) end as ratio,
        h_before,
        h_after,
        leaves_a_factor
    from cells left join cell_sums using (cell)
),

errors as (select cell, sqrt(sum(squares::hugeint)::double / 2 ** 80) as se from cell_squares group by cell),

credited as (
    select
        *,
        case
            when ratio is null or not is_estimated then 0
            else least(1, coalesce(sqrt(jumps / full_credibility), 1))
        end as credibility,
        case
            when has_base or not is_estimated then 1
            else coalesce(sum(actual) over entry_cells / nullif(sum(expected) over entry_cells, 0), 0)
        end as prior,
        coalesce(
            h_after / nullif(h_before, 0), sum(h_after) over entry_cells / nullif(sum(h_before) over entry_cells, 0)
        ) as mean_change,
        -- A return that always gave the whole size back carries nothing: the projection sets H back too.
        reinstates and not coalesce(bool_or(leaves_a_factor) over entry_cells, false) as sets_back
    from ratios
    window entry_cells as (partition by entry order by cell rows between unbounded preceding and unbounded following)
)

select
    origin as "from",
    target as "to",
    name as cell,
    exposure,
    jumps,
    actual,
    expected,
    ratio,
    se,
    credibility::double as credibility,
    credibility * coalesce(ratio, 0) + (1 - credibility) * prior as used,
    {{ "if(sets_back, null, coalesce(mean_change, if(exercises, null, 1)))" if recorded else "null::double" }}
        as carried,
    used_as
from credited left join errors using (cell)
order by credited.cell
