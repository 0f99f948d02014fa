-- One row for each way of leaving and each policy year: how many leave in it, and how many of them on its last day.
select
    target,
    ceil(stop_years)::int as year,
    count(*) as ends,
    count(*) filter (is_on_eve) as on_eve,
    min(policy) filter (is_on_eve)::varchar as policy
from (
    select
        *,
        case when stop_years % 1 > 0.99 then is_eve({{ "issue" if dated else "null::date" }}, stop_years, 12) else false end
            as is_on_eve
    from spells
    where is_absorbing(target) and target <> {{ term_state or -1 }}
        or target = no_state() and stop_step = last_step() and not in_force
)
group by all
order by all
