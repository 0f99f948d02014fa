-- One row for each segment and state with policies in force.
-- Sums run in a fixed order, so that a rerun gives the same digits. A part that is no number spoils its total.
select
    unit_reserves.segment,
    unit_reserves.state,
    sum(policies)::bigint as policies,
    fsum(weight * coalesce(reserve, 'nan') order by duration) as reserve,
    fsum(weight * coalesce(tail, 'nan') order by duration) as tail,
    any_value(se) as se,
    fsum(size order by duration) as size,
    min(horizon) as horizon,
    coalesce(sum(policies) filter (is_thin), 0)::bigint as thin_policies,
    coalesce(fsum(size order by duration) filter (is_thin), 0) as thin_size,
    coalesce(sum(policies) filter (sample = 0 and transient), 0)::bigint as empty_policies,
    coalesce(fsum(size order by duration) filter (sample = 0 and transient), 0) as empty_size,
    coalesce(sum(policies) filter (stops_short), 0)::bigint as short_policies
from unit_reserves
join segments on unit_reserves.segment = segments.name
join states on unit_reserves.state = states.name
left join portfolio_errors as errors on (unit_reserves.segment, unit_reserves.state) = (errors.segment, errors.state)
group by unit_reserves.segment, unit_reserves.state, segments.segment, states.state
order by segments.segment, states.state
