-- One row for each spell since the previous valuation, of the policies that were in force then. One that had been
-- absorbed by then spends the whole period in that state.
with known as (
    select
        spells.* exclude (segment), old.segment, old.policy as name,
        old.years as since_years, years_between(old.issue, $as_of) as until_years
    from spells join previous_in_force as old on spells.policy::varchar = old.policy
),

during as (
    from known where stop_years > since_years

    union all

    select * replace (
        since_years as start_years, last_step() as start_step, until_years as stop_years, last_step() as stop_step,
        target as state, no_state() as target, factor_after as factor
    )
    from known where stop_years <= since_years and is_absorbing(known.target)
)

select
    segment, since_years, until_years,
    0::bigint as policy, start_years, start_step, stop_years, stop_step, state, target, size, factor, factor_after
from during
order by segment, name, start_years, start_step
