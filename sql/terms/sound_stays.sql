-- One row for each stay begun by the valuation date, of a policy whose rows have no fault. Nothing is cut at its term.
with known as (
    select stays.*, own, issued, coalesce(now_years, open_end()) as last_years
    from stays join policy_columns using (policy)
    where differing is null and policy not in (
        select policy from stays
        where policy is not null and (fault is not null{{ " or stop_fault is not null" if layout == "events" }})
    )
)

select
    own,
    state,
    case when stop_years <= last_years then target else no_state() end as known_target,
    start_years,
    least(stop_years, last_years) as end_years,
    {{ "entered_years" if has_in_state else "null::double" }} as entered_years,
    {{ "null::double" if recorded else "exercise_years" }} as exercise_years,
    stop_years >= last_years and not is_absorbing(known_target) as is_open,
    coalesce(years_between(issued, $study_from::date), 0) as study_from_years,
    coalesce(years_between(issued, $study_to::date), open_end()) as study_to_years
from known
where start_years <= last_years
order by own, start_years, stop_years, position
