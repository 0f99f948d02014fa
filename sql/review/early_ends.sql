-- One row: the policies whose observation stops before the valuation date in a transient state.
-- `unexplained` leaves out those that the data call censored, and those seen up to the horizon.
{% set label = {"census": "status", "events": "state", "spells": "to_state" if "to_state" in types else "from_state"}[layout] %}
with last_spells as (
    -- The table is in order of policy and time.
    select policy, issue, stop_years
    from (select policy, issue, stop_years, target, in_force, lead(policy) over () as next_policy from spells)
    where policy is distinct from next_policy and target = no_state() and not in_force
),

censored as (
    select policy from histories where {{ label }} in (select label from labels where state = no_state())
)

select
    count(*) as policies,
    max(date_at(issue, stop_years)) as last_seen,
    count(*) filter (is_unexplained) as unexplained,
    min(policy) filter (is_unexplained)::varchar as policy
from (select *, stop_years < $horizon - 0.01 and policy not in (from censored) as is_unexplained from last_spells)
