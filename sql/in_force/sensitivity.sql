-- One row for each reserve and parallel shift of interest. A row without a time is a total of the policies in force.
with shifted as (
    select 'landmark' as scope, segment, estimator, time, state, shift, reserve, rowid as position from shifted_reserves
    {% if in_force %}
    union all
    select 'in force', segment, $estimator, null, state, shift, reserve, rowid from shifted_portfolio
    {% endif %}
)

select
    scope, segment, estimator, time, state, shift, reserve,
    reserve - max(reserve) filter (shift = 0) over (partition by scope, segment, estimator, time, state) as change
from shifted
order by scope desc, position
