-- The rows of a query on the policies in force, with one row for all the equal policies of a model point.
with each_policy as (select *, row_number() over () as place from ({{ each_policy }})),

points as (
    select policy::varchar as policy, max(policies)::bigint as policies from histories where copy = 1 group by all
)

select
    each_policy.* exclude (place) replace (
        {% for name in amounts %}
        policies * {{ name }} as {{ name }}{{ "," if not loop.last }}
        {% endfor %}
    ),
    policies
from each_policy join points using (policy)
order by place
