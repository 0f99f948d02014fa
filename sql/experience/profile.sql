-- One row for each segment: what its spells hold, and a policy to name for each trait that an estimator may refuse.
select
    segment,
    count(*) filter (opens) as policies,
    count(*) as spells,
    count(*) filter (target <> no_state()) as jumps,
    count(*) filter (in_force) as in_force,
    sum(size * (factor + factor_after)) as weight,
    min(size) < max(size) as has_sizes,
    min(policy) filter (start_step = last_step())::varchar as late_entrant,
    min(policy) filter (reinstates(state, target))::varchar as reinstated,
    min(policy) filter (least(factor, factor_after) < 0)::varchar as negative,
    min(policy) filter (start_years = 0 and start_step = last_step())::varchar as not_initial,
    -- Unobserved time is known only where the policy was in one state on both sides, and could not have left it.
    min(policy) filter (
        start_step = last_step()
        and (state <> case when opens then 0 else left_in end or list_contains(getvariable('reachable')[state + 1], state))
    )::varchar as unknown_path,
    max(stop_years) as last_years
from (
    -- The table is in order of policy and time.
    select *, policy is distinct from lag(policy) over () as opens, lag(state) over () as left_in from spells
)
group by segment
order by segment
