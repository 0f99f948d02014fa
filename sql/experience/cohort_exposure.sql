-- One row for each segment, year of issue and month of duration in which a stay in the initial state starts or stops.
with ends as (
    select segment, issue, start_years as years, 1 as change, 0 as jumps from spells where state = 0
    union all
    select segment, issue, stop_years, -1, (target > 0 and target <> {{ term_state }})::int from spells where state = 0
)

select
    segment,
    year(issue)::int as cohort,
    greatest(ceil(12 * years - 1e-9), 1)::int - 1 as month,
    sum(change)::double as change,
    sum(change * (month + 1 - 12 * years)) as part_months,
    sum(jumps)::double as jumps
from ends
group by segment, cohort, month
order by segment
