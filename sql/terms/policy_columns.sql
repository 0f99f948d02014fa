-- One row for each policy, with the columns that its formulas read. `own` numbers the policies.
{% from "segment_label.sql" import label with context %}
{% set fixed = types | select("in", ["size", "issue", "age", "birth"]) | list + own_columns %}
with mended as not materialized (
{% include "mended.sql" %}

),

policies as (
    select
        policy,
        min((file::bigint << 40) + row) as first_row,
        {% for column in fixed + segment_columns %}
        min({{ column }}) as {{ column }},
        {% endfor %}
        {% if dated and "issue" not in types %}
        min({{ "time" if layout == "events" else "start" }}) as issue,
        {% endif %}
        -- A blank takes the value of the policy's other rows.
        case
            {% for column in fixed if column not in ("size", "issue") and layout != "census" %}
            when min({{ column }}) <> max({{ column }}) then '{{ column }}'
            {% endfor %}
            when false then ''
        end as differing
    from mended
    where policy is not null
    group by policy
)

select
    (row_number() over (order by policy) - 1)::int as own,
    policy,
    (first_row >> 40)::smallint as file,
    first_row & ((1::bigint << 40) - 1) as row,
    {{ "issue::date" if has_issue_date else "null::date" }} as issued,
    {{ "size" if "size" in types else "1::double" }} as size,
    {% if "birth" not in types %}
    {{ "age" if "age" in types else "null::double" }} as age,
    {% elif has_issue_date %}
    years_between(birth, issue) as age,
    {% else %}
    (issue - birth) / {{ per_year }} as age,
    {% endif %}
    year(issued) + years_between(make_date(year(issued), 1, 1), issued) as issue_year,
    {{ "years_between(issue, $as_of)" if has_cutoff else "null::double" }} as now_years,
    {% for column in segment_columns %}
    {{ label(column) }} as {{ column }},
    {% endfor %}
    {% for column in own_columns %}
    {{ column }},
    {% endfor %}
    differing
from policies
order by own
