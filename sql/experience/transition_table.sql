-- One row for each segment, moment and move, with the risk set that the move leaves.
-- A move is a jump, a censoring (target -1) or an entry into observation (origin -1).
{% set parts = (("policies", "policies"), ("high", "high_after"), ("low", "low_after")) %}
with weights as not materialized (
    select
        *,
        high_part(size * factor, $high) as high,
        low_part(size * factor, $high, $low) as low,
        high_part(size * factor_after, $high) as high_after,
        low_part(size * factor_after, $high, $low) as low_after
    from spells
    where (start_years, start_step) <> (stop_years, stop_step)
),

flows as (
    select segment, stop_years as years, stop_step as step, state as origin, target, high, low, high_after, low_after
    from weights
    union all
    select segment, start_years, start_step, no_state(), state, high, low, high, low
    from weights
    where start_step in (0, last_step())  -- any other start is a jump's
),

moves as (
    select
        segment, years, step, origin, target,
        count(*)::double as policies,
        sum(high) as high,
        sum(low) as low,
        sum(high_after) as high_after,
        sum(low_after) as low_after
    from flows
    group by all
    order by segment, years, step, origin, target
),

-- The totals in each state before each row. They add exactly, and so are back at zero when a segment ends.
running as (
    select
        *,
        (segment, years, step) is distinct from (lag(segment) over (), lag(years) over (), lag(step) over ())
            as opens_moment,
        {% for j in transient %}
        {% for part, after in parts %}
        {% set change = "(target = %d)::int * %s - (origin = %d)::int * %s" % (j, after, j, part) %}
        sum({{ change }}) over so_far - ({{ change }}) as {{ part }}_in_{{ j }},
        {% endfor %}
        {% endfor %}
    from moves
    window so_far as (rows between unbounded preceding and current row)
),

-- Ties share one risk set: the one before their moment's first row.
shared as (
    select
        *,
        {% for j in transient %}
        last_value(case when opens_moment then policies_in_{{ j }} end ignore nulls) over so_far as at_risk_{{ j }},
        last_value(case when opens_moment then high_in_{{ j }} + low_in_{{ j }} end ignore nulls) over so_far as scaled_{{ j }},
        {% endfor %}
    from running
    window so_far as (rows between unbounded preceding and current row)
)

select
    segment, years, step, origin, target, policies,
    high + low as weight,
    high_after + low_after as weight_after,
    case origin {% for j in transient %}when {{ j }} then at_risk_{{ j }} {% endfor %}else 0 end as at_risk,
    case origin {% for j in transient %}when {{ j }} then scaled_{{ j }} {% endfor %}else 0 end as scaled_at_risk
from shared
