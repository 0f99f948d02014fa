"""Choosing among more curves than one chart can tell apart."""

import math
from collections.abc import Callable, Sequence

from scaledflow.assets.report.charts.blocks import Row
from scaledflow.assets.report.charts.kinds import SERIES, Series, Values
from scaledflow.assets.report.summary.words import counted


def bars_of(payments: Sequence[Row]) -> list[Series]:
    """The payments that pay anything. Where they are too many the smallest are summed, so that the bars add up."""
    paying = sorted((row for row in payments if any(row["amount"])), key=lambda row: -weight(row["amount"]))
    room = SERIES if len(paying) <= SERIES else SERIES - 1
    kept, rest = [row for row in payments if row in paying[:room]], paying[room:]
    bars = [Series(row["payment"], row["time"], row["amount"], n) for n, row in enumerate(kept)]
    if rest:
        others = [strict_sum(period) for period in zip(*(row["amount"] for row in rest), strict=True)]
        bars.append(Series(counted(len(rest), "other payment"), rest[0]["time"], others, room))
    return bars


def largest(curves: Sequence[Row], size: Callable[[Row], float], source: str) -> tuple[Sequence[Row], str]:
    """As many as can be drawn, and a note of the rest."""
    if len(curves) <= SERIES:
        return curves, ""
    note = f" Only the {SERIES} largest of {len(curves):,} are drawn; all are in {source}.csv."
    return sorted(curves, key=size, reverse=True)[:SERIES], note


def weight(values: Values) -> float:
    return sum(abs(value or 0) for value in values)


def strict_sum(values: Values) -> float:
    """The warehouse stores NaN as null, and neither may count as 0."""
    return sum(math.nan if value is None else value for value in values)
