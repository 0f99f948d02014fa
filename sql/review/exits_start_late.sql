-- One row: the date on which exits begin, and how many the pace since then would have brought before it.
-- The pace is by policy year, and only whole years count before the date, so an endowment's first maturity is no surprise.
-- One exit in a hundred may be a stray one. A policy year that nobody has been in since takes the pace of all, unless
-- the exits fall on a few durations, as maturities do.
with onset as (
    select
        quantile_disc(issue + (365.25 * stop_years)::int, 0.01) as day,
        count(*) // 100 as strays,
        approx_count_distinct(stop_years) > least(greatest(count(*) / 2, 4), 100) as are_spread
    from spells where is_absorbing(target) and target <> {{ term_state or -1 }}
),

stretches as (
    select
        ceil(start_years)::int as first_whole,
        floor(least(stop_years, onset_years))::int as whole_until,
        floor(greatest(start_years, onset_years, 0))::int as first_after,
        case when stop_years >= onset_years - 0.01 then floor(stop_years)::int end as last_after,
        count(*) as spells,
        sum((is_absorbing(target) and target <> {{ term_state or -1 }})::int)::bigint as exits
    from (select spells.*, (day - issue) / 365.25 as onset_years from spells, onset)
    group by all
),

policy_years as (
    select
        sum(spells) filter (year >= first_whole and year < whole_until) as before,
        sum(spells) filter (year between first_after and last_after) as after,
        sum(exits) filter (year = last_after) as exits
    from stretches, range({{ longest }}) as years (year)
    group by year
)

select day, strays, sum(before * if(after is null, pace * are_spread::int, exits / after)) as expected
from onset, (select *, sum(exits) over () / sum(after) over () as pace from policy_years)
where day is not null
group by all
