-- One row for each exercise by the valuation date in a row without a fault, with its policy's segment.
{% from "segment_label.sql" import label with context %}
select
    file, row, policy, exercise_years,
    [{% for column in segment_columns %}{{ label(column) }}{{ ", " if not loop.last }}{% endfor %}]::varchar[] as labels
from stays
where exercises(state, target) and fault is null and exercise_years {{ "<= cutoff_years" if has_cutoff else "is not null" }}
