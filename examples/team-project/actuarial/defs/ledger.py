from pathlib import Path

import dagster as dg
import duckdb

from actuarial.shared import MONTHS, last_day, replace_month

TABLES = Path(__file__).parents[2] / "out" / "tables"

# As it comes, eager() follows the latest month alone, and a correction may be to any.
_ON_ANY_CHANGE = dg.AutomationCondition.eager().without(dg.AutomationCondition.in_latest_time_window())


@dg.asset(
    deps=[dg.AssetKey(["life", "portfolio"]), dg.AssetKey(["life", "movement"])],
    partitions_def=MONTHS,
    automation_condition=_ON_ANY_CHANGE,
    kinds={"postgres"},
)
def ledger(context: dg.AssetExecutionContext) -> None:
    """The reserve that the month opens and closes at. The first month has no opening."""
    month = last_day(context)

    def reserve(table: str, where: str = "true") -> float:
        query = f"select coalesce(sum(reserve), 'nan') from read_parquet(?) where {where}"
        return duckdb.execute(query, [f"{TABLES}/{table}/as_of={month}/*.parquet"]).fetchall()[0][0]

    opening, closing = reserve("movement", "step = 'opening'"), reserve("portfolio")
    replace_month("ledger", month, "values ($1, nullif($2::float8, 'nan'), $3::float8)", opening, closing)


posting = dg.AutomationConditionSensorDefinition(
    "posting", target=[ledger], default_status=dg.DefaultSensorStatus.RUNNING, minimum_interval_seconds=5
)
