-- One row: the policies whose every stay has no length, by whether they end in an absorbing state then.
with instants as (
    select policy, bool_or(is_absorbing(target)) as ends
    from stays
    where start_years = stop_years and fault is null {{ "and stop_years < cutoff_years" if has_cutoff }}
    group by policy
),

-- Few policies have such a stay, so most rows are only probed.
lasting as (select policy from stays semi join instants using (policy) where start_years < stop_years)

select
    count(*) filter (not ends) as unseen,
    min(policy) filter (not ends)::varchar as unseen_policy,
    count(*) filter (ends) as ended,
    min(policy) filter (ends)::varchar as ended_policy
from instants anti join lasting using (policy)
