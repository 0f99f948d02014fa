"""A technical table that ends with lives left, where it also ends a contract that has more to pay."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from scaledflow.assets.config.fields import RateTable, is_number
from scaledflow.assets.config.settings import PaymentSection, Settings
from scaledflow.assets.config.wording import wordings
from scaledflow.assets.engine.run import Run
from scaledflow.assets.reading.rates.mortality import age_lines
from scaledflow.estimators.formulas.lookups import UserTable

REACH_CHECK = {"table_outlasts_contract": "No technical table ends with lives left before its contract's payments do."}
FEW_LEFT = 0.005


def ends_too_soon(settings: Settings, table: UserTable) -> Iterator[str]:
    """Without `end_age` or a term, the technical basis stops where its table does."""
    ages, found = table.keys["age"], dict[float | None, float]()
    for wording in wordings(settings) if settings.model.term is None else ():
        basis = wording.technical_basis
        if basis and basis.mortality.table and basis.mortality.table.name == table.name and basis.end_age is None:
            age = basis.age if is_number(basis.age) else None
            found[age] = max([found.get(age, 0.0), *map(_last_payment, wording.payments)])
    for age, years in found.items():
        start, end = age or ages.min(), ages.max() + 1
        if start + years <= end + 1e-9:
            continue
        ultimate = table.keys.get("duration", 0 * ages)
        lines = [
            line[ages[line] >= math.floor(start)] for line in age_lines(table) if ultimate[line[0]] == ultimate.max()
        ]
        if (left := max(float(np.prod(1 - table.values[line])) for line in lines)) > FEW_LEFT:
            runs = "has no end" if math.isinf(years) else f"runs to age {start + years:g}"
            yield (
                f"{table.name} ends at age {end:g} with {left:.1%} of those aged {start:g} alive, and the contract "
                f"{runs}, so its later payments have no technical value; extend the table, or set end_age = {end:g}."
            )


def last_ages(run: Run, tables: Iterable[RateTable | None]) -> str:
    """For a message on the policies that outlive one of a book's tables."""
    known = run.details("user_tables").get("tables", {})
    ends = (f"{known[table.name]['last_age']:g} in {table.root[0].path}" for table in tables if table)
    return ", ".join(dict.fromkeys(ends))


def _last_payment(payment: PaymentSection) -> float:
    """A time that is a formula is not known here, and the technical reserve is no part of itself."""
    last = payment.end if payment.at is None else payment.at
    if isinstance(last, str) or payment.technical == 0 or "technical_reserve" in str(payment.amount):
        return 0.0
    return math.inf if last is None else float(last)
