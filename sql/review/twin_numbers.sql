-- One row, if some policy numbers differ only in case, spaces or leading zeros.
with numbers as (
    select policy, ltrim(replace(replace(upper(policy), ' ', ''), chr(160), ''), '0') as plain from histories
),

-- Most extracts have few numbers that are not plain, so most rows are only probed.
odd as (select distinct policy, plain from numbers where plain <> policy)

select count(distinct plain) as twins, min([odd.policy, numbers.policy]) as pair
from numbers join odd using (plain)
where odd.policy <> numbers.policy
having twins > 0
