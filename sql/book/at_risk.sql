-- One row for each spell that is at risk of one entry's jump, and each cell that it passes through.
-- `entry_terms` has each policy's window, its cell by its columns, and what each clock adds to its duration.
-- A jump within 1e-9 of an edge belongs to what ends there.
with windows as (
    select
        entry_terms.*,
        greatest(
            case when opens_years > 0 then opens_years else -open_end() end, years_between(issued, $study_from::date)
        ) as from_years,
        least(closes_years, years_between(issued, $study_to::date)) as to_years
    from entry_terms join policy_columns using (own)
),

cut_0 as (
    select
        own,
        cell,
        {% for clock in clocks %}
        {{ "-entered_years" if clock.is_in_state else "offset_" ~ loop.index }} as shift_{{ loop.index }},
        {% endfor %}
        entered_years,
        greatest(start_years, from_years) as low_years,
        least(stop_years, to_years) as high_years,
        target = {{ target }} and stop_years <= to_years + 1e-9 as is_jump,
        size * factor as h,
        size * factor_after as h_after,
        factor_after
    from spells join windows using (own)
    where state in ({{ origins | join(", ") }}) and stop_years > from_years + 1e-9 and start_years <= to_years + 1e-9
){% for clock in clocks %},

{% set shift = "shift_" ~ loop.index %}
cut_{{ loop.index }} as (
    select
        earlier.* replace (
            cell + band * {{ clock.stride }} as cell,
            greatest(low_years, lower_edge - {{ shift }}) as low_years,
            least(high_years, upper_edge - {{ shift }}) as high_years,
            is_jump and high_years + {{ shift }} <= upper_edge + 1e-9 as is_jump
        )
    from cut_{{ loop.index0 }} as earlier
    join (from clock_bands where clock = {{ loop.index }})
        on lower_edge + 1e-9 < high_years + {{ shift }} and upper_edge + 1e-9 >= low_years + {{ shift }}
){% endfor %}


select
    own, cell::int as cell, least(low_years, high_years) as from_years, high_years as to_years, entered_years,
    is_jump, h, h_after, factor_after
from cut_{{ clocks | length }}
where is_jump or high_years > low_years + 1e-12
order by own, low_years, high_years, cell, h
