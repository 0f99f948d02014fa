-- One row for each payment and state whose jumps, up to the payment's end, nearly all fall on that end.
-- Counted in days, an anniversary is up to a day to either side of its whole years.
{% set slack = 1e-9 if dated else 1 / 365.25 %}
select
    payment,
    target,
    count(*) filter (stop_years >= end_years - 1e-9) as on_end,
    min(end_years) as end_years
from spells join payment_ends using ({{ "own" if has_own_terms else "segment" }}, state, target)
where stop_years <= end_years + {{ slack }}
group by payment, target
having on_end > 0 and count(*) filter (stop_years >= end_years - {{ slack }}) >= 0.9 * count(*)
order by all
