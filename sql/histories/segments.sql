-- One row for each combination of the segment columns that some policy has.
{% from "segment_label.sql" import label, known_stays with context %}
with combinations as (
    select
        {% for column in segment_columns %}
        {{ label(column) }} as label_{{ loop.index0 }},
        {% endfor %}
        count(*) as stays
    from {{ known_stays() }}
    group by all
    having count(*) > 0
)

select
    (row_number() over (
        order by {% for column in segment_columns %}{{ "" }}
            {%- if column in bands %}
            [{% for edge, name in bands[column] %}'{{ name }}', {% endfor %}'(blank)'].list_position(label_{{ loop.index0 }}),
            {% else %}
            try_cast(label_{{ loop.index0 }} as double), label_{{ loop.index0 }},
            {% endif %}
        {% endfor %}stays
    ) - 1)::int as segment,
    [{% for column in segment_columns %}label_{{ loop.index0 }}{{ ", " if not loop.last }}{% endfor %}]::varchar[] as labels,
    {{ "array_to_string(labels, '/')" if segment_columns else "'all'" }} as name
from combinations
order by segment
