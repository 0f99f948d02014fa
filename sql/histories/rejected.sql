-- One row for each source row of a policy that is set aside.
with reasons as (
    select file, row, string_agg(kind || ': ' || detail, '; ' order by kind, detail) as reason
    from (select distinct file, row, kind, detail from faults)
    group by file, row
)

select
    extract.name as file,
    histories.row,
    histories.policy::varchar as policy,
    coalesce(reasons.reason, 'another row of this policy is at fault') as reason
from histories
join extract using (file)
left join reasons using (file, row)
where (reasons.reason is not null or histories.policy in (select policy::{{ policy_type }} from faults))
    {{ "and copy = 1" if "policies" in types }}
order by histories.file, histories.row
