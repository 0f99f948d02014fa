-- A stand-in for the administration system, with 1,500 simulated policies, and the team's two tables.
select setseed(0.1);

create table policies as
select
    policy, issue, 1000 * (50 + policy % 150) as sum_insured,
    issue + ceil(-365 * ln(1 - random()) / 0.06)::int as exit,
    case when random() < 0.25 then 'dead' else 'lapsed' end as cause
from (select policy, date '2024-12-31' - (random() * 5500)::int as issue from generate_series(1, 1500) as policy) as sold;

create table policy_export (month date, policy int, issue date, exit date, status text, size int);

create table ledger (month date primary key, opening numeric(16, 2), closing numeric(16, 2));
