-- One row: what a column holds that may say whether a jump happened.
{% from "flags.sql" import is_yes, is_no %}
select
    count(*) filter ({{ is_no(column) }}) as noes,
    min({{ column }}) filter (not {{ is_yes(column) }} and not {{ is_no(column) }}) as other,
    count(*) filter ({{ column }} is null and {{ time }} is not null) as blanks,
    {% if layout == "spells" %}
    count(*) filter (to_state is null or to_state = from_state or to_state in (select label from labels where state < 0))
        as without_jump
    {% else %}
    {% set last = "exit" if "exit" in types else "duration" %}
    count(*) filter ({{ is_no(column) }} and {{ time }} is not null) as noes_with_time,
    count(*) filter (
        {{ is_no(column) }} and {{ time }} < coalesce({{ last }}, (select max({{ time }}) from histories))
        {{ "and " ~ time ~ " > 0" if not dated }}
    ) as noes_midway
    {% endif %}
from histories
