-- One row for each estimated entry whose jumps heap on one duration within a wide cell, with its largest heap.
-- Dates are often recorded by the month, so a twelfth of a year's jumps on one duration is no heap.
with widths as (
    select cell, max(to_years - from_years) as years from exposures group by cell
),

durations as (
    select entry, round(to_years, 7) as duration, count(*) as jumps, max(widths.years) as width
    from exposures join cells using (cell) join widths using (cell)
    where is_jump and is_estimated
    group by entry, duration
),

neighbours as (
    select
        *,
        sum(jumps) over (partition by entry order by duration range between 0.5 preceding and 0.5 following) as near,
        jumps / sum(jumps) over (partition by entry) as of_all,
        jumps / near as share
    from durations
)

select entry, duration, jumps, near::bigint
from neighbours
where width > 0.1 and share >= 0.3 and of_all >= 0.02
    -- The log of the likelihood ratio against an even spread over twelve months.
    and jumps * ln(12 * share) + (near - jumps) * ln(greatest(1 - share, 1e-9) * 12 / 11) >= 7
qualify row_number() over (partition by entry order by jumps desc, duration) = 1
order by entry
