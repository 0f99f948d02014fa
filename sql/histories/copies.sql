-- One row for each source row and policy that it stands for. The first copy keeps the number.
-- A count that is no whole number gives one copy, for the fault to be found in.
with counted as (
    select
        *,
        {{ "policies" if layout == "census" else "max(policies) over (partition by policy)" }} as stands_for
    from source
)

select * exclude (stands_for) replace (policy::varchar || case when copy > 1 then '#' || copy else '' end as policy)
from (
    select *, unnest(range(1, case when stands_for >= 0 and stands_for % 1 = 0 then stands_for::bigint else 1 end + 1))::int as copy
    from counted
)
