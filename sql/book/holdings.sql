-- One row for each policy that at a date is under observation, or has been absorbed before its term.
with known as (
    select
        *,
        years_between(issue, $date) as years,
        -- Observation breaks off where a spell ends without a jump, and no other takes it up.
        target = no_state() and not in_force
            and lead(start_years) over (partition by own order by start_years, start_step) is distinct from stop_years
            as breaks_off
    from spells
),

latest as (
    select *, stop_years <= years + 1e-12 and target <> no_state() as has_jumped
    from (
        select *, min(case when breaks_off and stop_years >= years then stop_years end) over (partition by own) as seen_years
        from known
    )
    where start_years <= years + 1e-12
    qualify row_number() over (partition by own order by start_years desc, start_step desc) = 1
)

select
    own,
    case when has_jumped then target else state end as state,
    years,
    case when has_jumped then stop_years else entered_years end as entered_years,
    coalesce(seen_years, open_end()) as seen_years,
    size,
    case when has_jumped then factor_after else factor end as factor,
    segment
from latest
where case when has_jumped then target <> {{ -1 if term_state is none else term_state }} else stop_years >= years - 1e-12 end
order by own
