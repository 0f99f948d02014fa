-- One row: of the policies with rows at several times in one file, how many have them oldest or newest first.
select count(*) filter (first < last) as rising, count(*) filter (first > last) as falling
from (
    select arg_min({{ time }}, row) as first, arg_max({{ time }}, row) as last from histories group by policy, file
)
