-- One row for each way in which policies went from the previous valuation to this one. A side is null where the
-- policies were not in force. `aged_years` is the duration that the old ones have reached, in force or not.
with old as (
    select *, years_between(issue, $as_of) as aged_years from previous_in_force
),

new as (
    select policy::varchar as policy, name as segment, state, years, size * factor as weight
    from in_force join segments using (segment)
)

select
    old.segment as old_segment, old.state as old_state, old.years as old_years, old.aged_years,
    new.segment as new_segment, new.state as new_state, new.years as new_years,
    count(*) as policies,
    coalesce(fsum(old.weight order by old.weight), 0) as old_weight,
    coalesce(fsum(new.weight order by new.weight), 0) as new_weight
from old full join new using (policy)
group by all
order by all
