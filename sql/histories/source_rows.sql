-- One row for each source row, with its policy's size, issue and segment, and the faults that those can have.
{% set fixed = ["size", "issue", "policies"] | select("in", types) | list + segment_columns %}
with mended as not materialized (
{% include "mended.sql" %}

),

{% if layout == "census" or not (fixed or dated) %}
filled as (select *, null::varchar as differing from mended)
{% else %}
-- A blank takes the value of the policy's other rows. Two values mean two policies under one number.
by_policy as (
    select
        policy,
        {% for column in fixed %}
        min({{ column }}) as {{ column }},
        {% endfor %}
        {% if dated and "issue" not in types %}
        min({{ "time" if layout == "events" else "start" }}) as issue,
        {% endif %}
        {% if fixed %}
        case
            {% for column in fixed %}
            when min({{ column }}) <> max({{ column }}) then '{{ column if column in ("size", "issue", "policies") else "segment" }}'
            {% endfor %}
        end as differing
        {% else %}
        null::varchar as differing
        {% endif %}
    from mended
    group by policy
),

filled as (
    select mended.* {% if fixed %}exclude ({{ fixed | join(", ") }}){% endif %}, by_policy.* exclude (policy)
    from mended left join by_policy using (policy)
)
{% endif %}

select
    * exclude (fault, differing),
    {% if has_cutoff %}
    years_between(issue, $as_of) as cutoff_years,
    {% endif %}
    case
        when fault is not null then 'unreadable value: ' || fault
        when policy is null then 'no policy number: the cell is blank'
        when differing is not null then 'reused policy number: its rows differ in ' || differing
        {% if "issue" in types %}
        when issue is null then 'missing value: the issue is blank'
        {% endif %}
        {% if "size" in types %}
        when size is null then 'missing value: the size is blank'
        when not size between 0 and 1e100 then 'negative or non-finite value: the size is ' || size
        {% endif %}
        {% if "policies" in types %}
        when policies is null then 'missing value: the number of policies is blank'
        when policies < 0 or policies % 1 <> 0 then 'count not whole: the row stands for ' || policies || ' policies'
        {% endif %}
        {% if "factor" in types %}
        when not factor between 0 and 1e100 then 'negative or non-finite value: the factor is ' || factor
        {% endif %}
    end as row_fault
from filled
