-- One row for each stay under observation, at risk on the moments (start, stop]. A moment is a time and a sub-step.
{% from "segment_label.sql" import label, known_stays with context %}
with known as not materialized {{ known_stays() }},

-- One policy's jumps at one time take the sub-steps 1, 2, ... Few stays are tied, so only they are sorted.
tied as (
    select policy, position, least(sum(arrival) over instant, last_step())::smallint as step from known where is_tied
    window instant as (partition by policy, start_years order by stop_years, position)
),

stepped as (
    select known.*, coalesce(tied.step, arrival) as start_step
    from known left join tied on case when is_tied then known.position end = tied.position and known.policy = tied.policy
),

segmented as (
    {% if segment_columns %}
    select stepped.*, segments.segment
    from stepped join segments on
        {% for column in segment_columns %}
        {{ "and" if not loop.first }} {{ label(column) }} = segments.labels[{{ loop.index }}]
        {% endfor %}
    {% else %}
    select *, 0 as segment from stepped
    {% endif %}
),

{% if recorded %}
scaled as (from segmented),
{% else %}
{% macro cubic(name) -%}
    {{ name }}_0 + x * ({{ name }}_1 + x * ({{ name }}_2 + x * {{ name }}_3)) + (x = 0)::int * {{ name }}_in_advance
{%- endmacro %}
{% if has_own_terms %}
exercised as (
    select segmented.*, exercise_factors.factor as exercise_factor
    from segmented left join exercise_factors
        on segmented.own = exercise_factors.own and coalesce(segmented.exercise_years, -1) = exercise_factors.exercise_years
),
{% else %}
{% if in_order and technical %}
-- A join keeps the order of rows only on a unique key, and is quickest where every row finds one among a few numbers.
-- So the one contract's stretches are numbered, and one more, of nulls, stands for every time outside them.
pieces as (
    select *, (row_number() over (order by slot, from_years))::int as piece from technical_reserves
    union all by name
    select {{ slots }} as slot, {{ pieces + 1 }} as piece
),

slots as (
    select
        slot,
        min(piece) as first_piece,
        {% for n in range(pieces_a_slot) %}
        coalesce(list(to_years order by piece)[{{ n + 1 }}], open_end()) as end_{{ n }},
        {% endfor %}
    from pieces group by slot
),

{% endif %}
-- A contract that a segment shares has its technical factor, V* / V*+ or 1 where no benefit remains, as cubics.
exercised as (
    select
        segmented.*,
        {% if technical %}
        exercise_years - from_years as x,
        {{ cubic("reserve") }} as reserve,
        {{ cubic("benefits") }} as benefits,
        case when benefits > 0 then reserve / benefits else 1 end as ratio,
        coalesce(constant, case when abs(ratio) < {{ no_factor_below }} then 0 else ratio end) as exercise_factor
        {% else %}
        constant as exercise_factor
        {% endif %}
    from segmented
    join segment_factors using (segment)
    {% if in_order and technical %}
    join slots on slots.slot = case
        when exercise_years >= 0 and {{ slots_a_year }} * exercise_years < {{ slots }} then floor({{ slots_a_year }} * exercise_years)::int
        else {{ slots }}
    end
    join pieces on piece = first_piece + case
        when exercise_years is null then 0
        {% for n in range(pieces_a_slot) %}
        when exercise_years < end_{{ n }} then {{ n }}
        {% endfor %}
        else {{ pieces_a_slot }}
    end
    {% elif technical %}
    left join technical_reserves as pieces
        on pieces.contract = segment_factors.contract and slot = floor({{ slots_a_year }} * exercise_years)::int
        and exercise_years >= from_years and exercise_years < to_years
    {% endif %}
),
{% endif %}

scaled as (
    select
        *,
        case when is_scaled(state) then exercise_factor else 1 end as factor,
        case
            when exercises(state, target) then exercise_factor
            when reinstates(state, target) then 1
            else factor
        end as factor_after
    from exercised
),
{% endif %}

-- What happens after the valuation date is not yet known.
cut as (
    select
        segment,
        policy,
        position,
        {{ "issue::date as issue," if has_issue_date }}
        start_years,
        start_step,
        least(stop_years, cutoff_years) as end_years,
        state,
        case when stop_years > cutoff_years then no_state() else target end as known_target,
        case
            when stop_years > cutoff_years or target = no_state() and not continues then last_step()
            else least((start_years = stop_years)::int * start_step + (target <> no_state())::int, last_step())
        end::smallint as stop_step,
        {{ "size" if "size" in types else "1::double" }} as size,
        factor,
        case when known_target = no_state() then factor else factor_after end as known_factor_after,
        end_years = cutoff_years as reaches_cutoff,
        stop_years > cutoff_years or not continues as ends_observation,
        {% if is_book %}
        own,
        {{ "entered_years" if has_in_state else "null::double" }} as entered_years,
        {% endif %}
        file,
        row
    from scaled
),

-- A jump into a transient state that ends observation leaves a stay of no length there, at risk in later sub-steps.
completed as (
    select
        cut.* replace (
            case when is_sequel then end_years else start_years end as start_years,
            case when is_sequel then stop_step else start_step end as start_step,
            case when is_sequel then last_step() else stop_step end as stop_step,
            case when is_sequel then known_target else state end as state,
            case when is_sequel then no_state() else known_target end as known_target,
            case when is_sequel then known_factor_after else factor end as factor
        ),
        cut.known_target <> cut.state as is_entered,
        is_sequel
    from (
        {% if layout == "spells" %}
        select *, unnest(case when ends_observation and is_transient(known_target) then [false, true] else [false] end)
            as is_sequel
        {% else %}
        select *, false as is_sequel
        {% endif %}
        from cut
    ) as cut
)

select
    segment,
    policy,
    {{ "issue," if has_issue_date }}
    start_years,
    start_step,
    end_years as stop_years,
    stop_step,
    state,
    known_target as target,
    size,
    factor,
    known_factor_after as factor_after,
    reaches_cutoff and ends_observation and known_target = no_state() as in_force,
    {% if is_book %}
    own,
    case when is_sequel and is_entered then end_years else entered_years end as entered_years,
    {% endif %}
    file,
    row
from completed
-- A stay with no moment in it only set the state, unless it is all that is seen of a policy in force.
where start_years <> end_years or start_step <> stop_step or in_force
{{ "order by segment, policy, start_years, start_step" if not in_order }}
