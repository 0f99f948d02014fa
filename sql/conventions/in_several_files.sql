-- One row: whether some rows of different files may agree in these columns. Hashes rule that out at little cost.
select count(*) > 0 as possibly
from (select 1 from {{ rows }} group by hash({{ columns | join(", ") }}) having min(file) < max(file))
