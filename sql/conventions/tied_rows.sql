-- One row: how many rows fit ill after the one before, with equal times in the order of the file and against it.
{% set has_to = "to_state" in types %}
{% set times = "time" if layout == "events" else "start, stop" %}
with labelled as (
    select
        policy, file, row, {{ times }}, origins.state,
        {{ "factor" if recorded else "1" }} as factor,
        {{ "coalesce(nullif(targets.state, no_state()), origins.state)" if has_to else "origins.state" }} as ends_in
    from histories
    join labels as origins on {{ "histories.state" if layout == "events" else "from_state" }} = origins.label
    {% if has_to %}
    left join labels as targets on to_state = targets.label
    {% endif %}
),

linked as (
    select
        *,
        lag(ends_in) over (partition by policy order by {{ times }}, file, row) as forwards,
        lag(ends_in) over (partition by policy order by {{ times }}, file, row desc) as backwards,
        lag(factor) over (partition by policy order by {{ times }}, file, row) as factor_forwards,
        lag(factor) over (partition by policy order by {{ times }}, file, row desc) as factor_backwards
    from labelled
)

select
    {% for way in ("forwards", "backwards") %}
    count(*) filter (
        {% if has_to %}
        state <> coalesce({{ way }}, 0)
        {% else %}
        case when {{ way }} is null then state <> 0 else not is_allowed({{ way }}, state) and state <> no_state() end
        {% endif %}
    ) as {{ way }},
    {% endfor %}
    count(*) filter (forwards is distinct from backwards or factor_forwards is distinct from factor_backwards) as differing
from linked
