"""The team's months, and its database."""

import os
from datetime import date, timedelta

import dagster as dg
from adbc_driver_postgresql import dbapi

MONTHS = dg.MonthlyPartitionsDefinition("2024-10-01", end_date="2025-01-01")


@dg.template_var
def months() -> dg.MonthlyPartitionsDefinition:
    return MONTHS


def last_day(context: dg.AssetExecutionContext) -> date:
    return context.partition_time_window.end.date() - timedelta(days=1)


def replace_month(table: str, month: date, rows: str, *values: object) -> None:
    """In one transaction, so that nobody reads half a month. In `rows`, $1 is the month."""
    with dbapi.connect(os.environ["POLICY_DATABASE"]) as connection, connection.cursor() as cursor:
        cursor.execute(f"delete from {table} where month = $1", [month])
        cursor.execute(f"insert into {table} {rows}", [month, *values])
        connection.commit()
