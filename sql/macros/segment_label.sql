{# A segment column as text: its band if it has some, else its value. #}
{% macro label(column) -%}
    {%- if column in bands -%}
        case
        {%- for edge, name in bands[column] %} when {{ column }} < {{ edge }} then '{{ name }}'{% endfor %}
        else '(blank)' end
    {%- else -%}
        coalesce({{ column }}, '(blank)')
    {%- endif -%}
{%- endmacro %}

{% macro own_rows() -%}
    {{ "join (select policy, own, term from policy_terms) using (policy)" if is_book }}
{%- endmacro %}

{# A policy issued before `observed_from` enters late, after that day's jumps. #}
{% macro observed_stays() -%}
    {%- if observed_from -%}
        (
            select * replace (
                greatest(start_years, seen_years) as start_years,
                case when seen_years > 0 and start_years <= seen_years then last_step() else arrival end as arrival
            )
            from (select *, years_between(issue, date '{{ observed_from }}') as seen_years from stays)
            where seen_years <= 0 or stop_years > seen_years
                {{ "or stop_years = cutoff_years and target = no_state() and not continues" if has_cutoff }}
        )
    {%- else -%}
        stays
    {%- endif -%}
{%- endmacro %}

{# The stays that count: begun by the valuation date, in a policy that is not set aside. #}
{% macro known_stays() -%}
    (
        {% if term_state is none %}
        select *{{ ", open_end() as cutoff_years" if not has_cutoff }} from {{ observed_stays() }} {{ own_rows() }}
        where start_years <= cutoff_years
        {% else %}
        -- At its term a policy jumps to the end, whatever is recorded then or later.
        select * replace (
            case when is_ended then term else stop_years end as stop_years,
            case when is_ended then {{ term_state }}::smallint else target end as target,
            {{ "case when is_ended then factor else factor_after end as factor_after," if recorded }}
            continues and not is_ended as continues
        )
        from (
            select
                * exclude (term),
                {{ "open_end() as cutoff_years," if not has_cutoff }}
                case when abs(term - cutoff_years) < 1e-9 then cutoff_years else term end as term,
                -- Cover is often recorded up to its last day. A day is at most 1/336 of a year; see is_eve for numbers.
                stop_years >= term - case
                    when target = no_state() and not continues and stop_years < cutoff_years and term < cutoff_years + 1e-9
                        then {{ "1 / 335" if dated else "1.8 / 365.25" if in_days else "1e-9" }}
                    else 1e-9
                end as is_ended
            from {{ observed_stays() }} {{ own_rows() }}
        )
        where start_years <= cutoff_years and start_years < term - 1e-9
        {% endif %}
        {% if quarantined %}
            and policy not in (select policy::{{ policy_type }} from faults where policy is not null)
            and policy is not null
        {% endif %}
    )
{%- endmacro %}
