-- One row for each change of state that policies make across a gap, with how often it is seen as a jump.
with linked as (
    -- The table is in order of policy and time.
    select policy, start_step, state, target, lag(policy) over () = policy as resumes, lag(state) over () as left_in
    from spells
),

unseen as (
    select left_in as state, linked.state as target, count(*) as unseen, min(policy)::varchar as policy
    from linked
    where resumes and start_step = last_step() and left_in <> linked.state
    group by all
)

select *
from unseen
left join (select state, target, count(*) as seen from spells group by all) using (state, target)
order by unseen desc, state, target
