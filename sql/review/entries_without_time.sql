-- One row for each state of `entered`: how many enter it, and how many of them at issue or as their history ends.
with entries as (
    select target as state, count(*) as entries, count(*) filter (stop_years = 0) as at_issue
    from stays where is_transient(target) and target <> stays.state and arrival <> last_step() group by all
),

instants as (
    select state, count(*) as at_exit
    from stays where start_years = stop_years and start_years > 0 and arrival = 1 and not continues group by all
)

select state, entries, at_issue, coalesce(at_exit, 0) as at_exit from entries left join instants using (state) order by state
