-- One row, if any policy left before observation began.
select count(*) as policies, min(policy)::varchar as policy
from stays
where is_absorbing(target) and fault is null and issue < date '{{ observed_from }}'
    and stop_years < years_between(issue, date '{{ observed_from }}')
having count(*) > 0
