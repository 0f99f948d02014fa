-- One row: of the factors other than 0 and 1, how many would multiply payments many times over.
select count(*) as factors, count(*) filter (factor > {{ large }}) as large, max(factor) as largest
from {{ "histories" if recorded else "spells" }}
where factor not in (0, 1)
