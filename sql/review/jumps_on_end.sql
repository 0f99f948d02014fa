-- One row for each payment and state whose jumps, up to the payment's end, nearly all fall on that end.
select
    payment,
    target,
    count(*) filter (stop_years >= end_years - 1e-9) as on_end,
    min(end_years) as end_years
from spells join payment_ends using ({{ "own" if has_own_terms else "segment" }}, state, target)
where stop_years <= end_years + 1e-9
group by payment, target
having on_end >= 0.9 * count(*)
order by all
