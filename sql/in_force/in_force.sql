-- One row for each policy in force at the valuation date.
select policy, segment, state, issue, stop_years as years, completed_months(stop_years) as months, size, factor
from spells
where in_force
