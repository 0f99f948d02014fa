-- One row for each fault in a source row.
with found as (
    select file, row, policy::varchar as policy, fault from stays where fault is not null
    {% if layout == "events" %}
    union all
    select stop_file, stop_row, policy::varchar, stop_fault from stays where stop_fault is not null and fault is null
    {% endif %}
    {% if has_terms %}
    union all
    select file, row, policy::varchar, fault::varchar from policy_terms join policy_columns using (own, policy) where fault is not null
    {% endif %}
    {% if has_negative_factors %}
    union all
    select file, row, policy, fault from negative_factors
    {% endif %}
),

kinds as (
    select distinct
        *,
        split_part(fault, ': ', 1) as kind,
        kind in (
            'unreadable value', 'no policy number', 'missing value', 'unknown state', 'negative or non-finite value',
            'time before issue', 'implausible time', 'times out of order', 'count not whole'
        ) as is_in_one_row
    from found
)

-- A row that cannot be read makes its neighbours look wrong too, so they keep quiet.
select file, row, policy, kind, substr(fault, length(kind) + 3) as detail
from kinds
qualify is_in_one_row or not bool_or(is_in_one_row) over (partition by policy)
order by file, row, kind
