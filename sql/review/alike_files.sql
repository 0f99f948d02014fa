-- One row for each file without policy numbers, with how many of its distinct rows an earlier file has too.
with alike as (
    select file, min(file) over (partition by {{ types | list | join(", ") }}) as earlier
    from (select distinct file, {{ types | list | join(", ") }} from histories)
)

select name, count(*) as rows, count(*) filter (earlier < file) as repeats
from alike join extract using (file)
group by file, name
order by file
