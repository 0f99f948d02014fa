-- One row for each policy in force, projected from its exact duration to the end of its contract.
select
    in_force.policy::varchar as policy,
    segments.name as segment,
    states.name as state,
    in_force.years as duration,
    in_force.size,
    in_force.factor,
    projected.horizon,
    projected.reserve,
    0::double as tail,
    projected.technical_reserve
from in_force
join projected using (own)
join segments using (segment)
join states using (state)
order by own
