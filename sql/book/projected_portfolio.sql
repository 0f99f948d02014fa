-- One row for each segment and state with policies in force. Sums run in a fixed order, so a rerun gives the same digits.
select
    segments.name as segment,
    states.name as state,
    count(*) as policies,
    fsum(reserve order by own) as reserve,
    0::double as tail,
    any_value(errors.se) as se,
    fsum(size order by own) as size,
    min(horizon) as horizon,
    count(*) filter (is_thin) as thin_policies,
    coalesce(fsum(size order by own) filter (is_thin), 0) as thin_size,
    count(*) filter (is_empty) as empty_policies,
    coalesce(fsum(size order by own) filter (is_empty), 0) as empty_size,
    0::bigint as short_policies
from in_force
join projected using (own)
join segments using (segment)
join states using (state)
left join portfolio_errors as errors on (segments.name, states.name) = (errors.segment, errors.state)
group by segments.name, states.name, segments.segment, states.state
order by segments.segment, states.state
