-- One row: the values of a column of times that could stand for none, and what the other rows say of them.
{% set time = column ~ ("::date" if dated else "") %}
select
    max({{ time }}) as highest,
    max({{ time }}) filter ({{ time }} < (select max({{ time }}) from histories)) as next_highest,
    {% if not dated %}
    min({{ column }}) as lowest,
    max({{ column }}) filter ({{ column }} < 0) as highest_negative,
    count(*) filter ({{ column }} is null) as blanks,
    count(*) filter ({{ column }} = 0) as zeros,
    {% if layout == "census" %}
    count(*) filter ({{ column }} = 0 and labels.state = {{ state }}) as zeros_in_state,
    count(*) filter ({{ column }} = 0 and labels.state = 0) as zeros_in_initial,
    count(*) filter (not is_absorbing(labels.state)) as unended,
    count(*) filter ({{ column }} = 0 and not is_absorbing(labels.state)) as unended_zeros,
    {% else %}
    count(*) filter (stop = 0 and start > 0) as zeros_before_start,
    {% endif %}
    {% endif %}
from histories
{% if layout == "census" %}
left join labels on status = label
{% endif %}
