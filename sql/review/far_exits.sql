-- One row for each absorbing state that policies enter on a round date, decades after the valuation date.
select target, date_at(issue, stop_years) as day, count(*) as policies, min(policy)::varchar as policy
from stays
where case when is_absorbing(target) and fault is null and stop_years > cutoff_years + 20 and stop_years < open_end()
    then strftime(day, '%m-%d') in ('12-31', '01-01') or day = date '2079-06-06' end
group by all
having policies > 0.05 * (
    select count(*) from stays as others where others.target = stays.target and stop_years > cutoff_years
)
order by all
