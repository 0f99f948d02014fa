-- One row: of the policies with rows at several times in one file, how many have them oldest or newest first.
-- A sample of a large extract tells that as well.
select count(*) filter (first < last) as rising, count(*) filter (first > last) as falling
from (
    select arg_min({{ time }}, row) as first, arg_max({{ time }}, row) as last
    from histories
    where hash(policy) % (select (1 + count(*) // 200000)::ubigint from histories) = 0
    group by policy, file
)
