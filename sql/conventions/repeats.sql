-- One row: how many rows an earlier file has too, and the first of them.
select count(*) as repeats, min({'file': file, 'row': row, 'earlier': earlier}) as first
from (
    select file, row, min(file) over (partition by {{ (["policy"] + types | list) | unique | join(", ") }}) as earlier
    from histories
)
where file > earlier
