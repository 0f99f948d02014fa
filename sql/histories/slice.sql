-- The rows of a table from one place up to another. The window makes one thread take them all, in their order.
select * exclude (is_in_place)
from (
    select *, coalesce(lag(rowid) over () < rowid, true) as is_in_place
    from {{ table }} where rowid >= {{ start }} and rowid < {{ end }}
)
where case when is_in_place then true else error('out of order') end
