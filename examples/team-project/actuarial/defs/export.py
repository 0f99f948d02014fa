import dagster as dg

from actuarial.shared import MONTHS, last_day, replace_month

_AT_MONTH_END = """
    select
        $1, policy, issue, case when exit <= $1 then exit end, case when exit <= $1 then cause else 'active' end,
        sum_insured
    from policies where issue <= $1
"""


@dg.asset(partitions_def=MONTHS, kinds={"postgres"})
def policy_export(context: dg.AssetExecutionContext) -> None:
    """Each policy as it stood at the end of the month."""
    replace_month("policy_export", last_day(context), _AT_MONTH_END)
