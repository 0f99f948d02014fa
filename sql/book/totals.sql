-- One row for each payment, and one for their total: the present value for the whole book.
with sums as (
    select payment, fsum(present_value order by rowid) as present_value, min(rowid) as position
    from projection
    group by payment
)

select
    payment,
    present_value,
    case when payment = 'total' then $se::double end as se,
    present_value - $z * se as lower,
    present_value + $z * se as upper
from sums
order by payment = 'total', position
