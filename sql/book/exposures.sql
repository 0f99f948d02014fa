-- One row for each spell and cell of one entry: its years at risk, and its actual and expected jumps.
-- `at_risk` has the integral of the entry's base. Time in which the jump is certain is left out, with that jump.
with weighted as (
    select *, {{ "h" if by_amounts else "1" }} as weight, is_jump and not is_certain as counts from at_risk
)

select
    own,
    cell,
    from_years,
    to_years,
    entered_years,
    years as exposure,
    counts as is_jump,
    weight::double as weight,
    counts::int * weight::double as actual,
    weight * base_integral as expected,
    counts::int * h as h_before,
    counts::int * h_after as h_after,
    case when counts then factor_after end as factor_after
from weighted
