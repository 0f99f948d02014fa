-- One row for each spell since the previous valuation, of the policies that were in force then.
select
    old.segment, old.years as since_years, years_between(old.issue, $as_of) as until_years,
    0::bigint as policy, start_years, start_step, stop_years, stop_step, spells.state, target, size, factor, factor_after
from spells join previous_in_force as old on spells.policy::varchar = old.policy
where stop_years > old.years
order by old.segment, old.policy, start_years, start_step
