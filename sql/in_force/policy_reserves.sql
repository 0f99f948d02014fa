-- One row for each policy in force: its size and factor times the reserve at its completed months, less the
-- lump sums that have fallen due since.
select
    in_force.policy::varchar as policy,
    unit_reserves.segment,
    unit_reserves.state,
    unit_reserves.duration,
    in_force.size,
    in_force.factor,
    unit_reserves.horizon,
    in_force.size * in_force.factor * coalesce(net.reserve, unit_reserves.reserve) as reserve,
    in_force.size * in_force.factor * coalesce(net.tail, unit_reserves.tail) as tail
from in_force
join segments using (segment)
join states using (state)
join unit_reserves
    on (unit_reserves.segment, unit_reserves.state) = (segments.name, states.name)
    and completed_months(unit_reserves.duration) = in_force.months
left join net_reserves as net on (net.segment, net.state, net.years) = (segments.name, states.name, in_force.years)
order by in_force.policy
