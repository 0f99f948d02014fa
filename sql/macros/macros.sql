-- The words that the other files use. States are numbered as in the table `states`.

create or replace temp macro no_state() as (-1)::smallint;
create or replace temp macro last_step() as 32767::smallint;  -- after every jump at a time
create or replace temp macro open_end() as 'infinity'::double;

create or replace temp macro state_name(state) as '''' || getvariable('state_names')[state + 1] || '''';
create or replace temp macro is_transient(state) as state in ({{ transient | join(", ") }});
create or replace temp macro is_absorbing(state) as state >= 0 and not is_transient(state);
create or replace temp macro is_scaled(state) as state in ({{ scaled | join(", ") or "-9" }});
create or replace temp macro is_allowed(state, target) as
    state * 100 + target in ({% for j, k in transitions %}{{ j * 100 + k }}{{ ", " if not loop.last }}{% endfor %});
create or replace temp macro exercises(state, target) as is_scaled(target) and not is_scaled(state);
create or replace temp macro reinstates(state, target) as
    is_scaled(state) and is_transient(target) and not is_scaled(target);

-- Whole months, plus the share of the month that has begun. An anniversary that a month lacks is its last day.
create or replace temp macro years_from_parts(months, birthday, today, last_month, this_month, next_month) as
    case
        -- The first two are the last two where every month has the day. They look up one month's length, not three.
        when birthday <= least(today, 28) then months + (today - birthday) / this_month
        when birthday <= 28 then months - 1 + (last_month - birthday + today) / last_month
        when today >= least(birthday, this_month) then
            months + (today - least(birthday, this_month))
                / (this_month - least(birthday, this_month) + least(birthday, next_month))
        else
            months - 1 + (last_month - least(birthday, last_month) + today)
                / (last_month - least(birthday, last_month) + least(birthday, this_month))
    end / 12;
create or replace temp macro years_between(issue, later) as
    years_from_parts(
        12 * (year(later) - year(issue)) + month(later) - month(issue), day(issue), day(later),
        day(later::date - day(later)::int), 32 - day(later::date + (32 - day(later)::int)), day(last_day(last_day(later) + 1))
    );
create or replace temp macro completed_months(years) as floor(12 * years + 1e-9)::int;
create or replace temp macro anniversary(issue, months) as (issue::date + to_months(months))::date;
create or replace temp macro date_at(issue, years) as
    anniversary(issue, completed_months(years)) + round(
        (12 * years - completed_months(years))
        * (anniversary(issue, completed_months(years) + 1) - anniversary(issue, completed_months(years)))
    )::int;
-- Whether the next day is an anniversary, of those that come every so many months.
-- Without a date of issue, that day is up to 1.75 days early: an anniversary is within 0.75 of 365.25 days a year.
create or replace temp macro is_eve(issue, years, months) as
    case
        when issue is null then (completed_months(years) + 1) % months = 0
            and (completed_months(years) + 1) / 12 - years < 1.8 / 365.25
        when 12 * years - completed_months(years) between 0.9 and 1 and (completed_months(years) + 1) % months = 0
            then date_at(issue, years) + 1 = anniversary(issue, completed_months(years) + 1)
        else false
    end;
-- A quarter is exact in any rounding, so a time that is only near one is meant so, unless every time is to be rounded.
create or replace temp macro to_whole_month(years, tolerance) as
    case
        when abs(years - round(12 * years) / 12) <= if(round(12 * years) % 3 = 0 and tolerance < 1, 1e-12, tolerance)
            then round(12 * years) / 12
        else years
    end;

-- Adding a large power of two and taking it away again rounds to a fixed grain. Such numbers add up without
-- error and in any order, so a weight is summed as a high and a low part.
create or replace temp macro high_part(weight, high) as (weight + high) - high;
create or replace temp macro low_part(weight, high, low) as ((weight - high_part(weight, high)) + low) - low;

-- A number as a whole multiple of 1 / scale. Such numbers add up without error too, with 128 bits to do it in.
create or replace temp macro grained(number, scale) as (number * scale)::hugeint;
