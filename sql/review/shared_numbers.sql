-- One row: the policy numbers that several files have, and those whose history starts afresh in more than one.
with starts as (
    select policy, file, arg_min(state = 0 {{ "and arrival <> 1 and (start_years = 0 or arrival > 0)" if layout == "spells" }},
        (start_years, position)) as is_afresh
    from stays group by all
),

afresh as (select policy from starts group by policy having count(*) filter (is_afresh) > 1)

select
    (select count(*) from (select policy from histories group by policy having min(file) < max(file))) as shared,
    count(*) as reused,
    min(policy)::varchar as policy
from afresh
