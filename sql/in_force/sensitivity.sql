-- One row for each reserve and parallel shift of interest. A row without a time is a total of the policies in force.
with shifted as (
    {% if landmarks %}
    select 'landmark' as scope, segment, estimator, time, state, shift, reserve, tail, rowid as position
    from shifted_reserves
    {% endif %}
    {{ "union all" if landmarks and in_force }}
    {% if in_force %}
    select
        'in force' as scope, segment, $estimator as estimator, null::double as time, state, shift, reserve, tail,
        rowid as position
    from shifted_portfolio
    {% endif %}
)

select
    scope, segment, estimator, time, state, shift, reserve,
    reserve - max(reserve) filter (shift = 0) over figure as change,
    tail,
    reserve + tail as total,
    reserve + tail - max(reserve + tail) filter (shift = 0) over figure as total_change
from shifted
window figure as (partition by scope, segment, estimator, time, state)
order by scope desc, position
