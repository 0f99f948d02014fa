-- One row for each policy in force at the valuation date: under observation, or absorbed with payments to come.
with held as (
    select policy, segment, state, issue, stop_years as years, size, factor
    from spells
    where in_force

    union all

    select policy, segment, target, issue, years_between(issue, $as_of), size, factor_after
    from spells join paying_states using (segment, target)
    where years_between(issue, $as_of) < paid_until
)

select policy, segment, state, issue, years, completed_months(years) as months, size, factor from held
