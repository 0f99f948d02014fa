-- One row for each segment: what its spells hold, and a policy to name for each trait that an estimator may refuse.
-- An aggregate with a filter would take three times as long.
select
    segment,
    sum(opens::int)::bigint as policies,
    count(*) as spells,
    sum((target <> no_state())::int)::bigint as jumps,
    sum(in_force::int)::bigint as in_force,
    sum(size * (factor + factor_after)) as weight,
    min(size) < max(size) as has_sizes,
    min(case when start_step = last_step() then policy end)::varchar as late_entrant,
    min(case when reinstates(state, target) then policy end)::varchar as reinstated,
    min(case when least(factor, factor_after) < 0 then policy end)::varchar as negative,
    min(case when start_years = 0 and start_step = last_step() then policy end)::varchar as not_initial,
    -- Unobserved time is known only where the policy was in one state on both sides, and could not have left it.
    min(case
        when start_step <> last_step() then null
        when state <> case when opens then 0 else left_in end or list_contains(getvariable('reachable')[state + 1], state)
            then policy
    end)::varchar as unknown_path,
    max(stop_years) as last_years
from (
    -- The table is in order of policy and time.
    select *, policy is distinct from lag(policy) over () as opens, lag(state) over () as left_in from spells
)
group by segment
order by segment
