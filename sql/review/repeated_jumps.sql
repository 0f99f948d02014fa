-- One row: the policies that pass through a state in no time, and those that make one jump twice at one time.
with passing as (select distinct policy from stays where start_years = stop_years and start_years > 0 and target <> no_state())

select (select count(*) from passing) as passing, count(distinct policy) as policies, min(policy)::varchar as policy
from (
    select policy
    from stays semi join passing using (policy)
    where target not in (no_state(), state)
    group by policy, stop_years, state, target
    having count(*) > 1
)
