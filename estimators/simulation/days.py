"""Days and years since issue, for simulated histories. Twelfths of a year fall on monthly anniversaries."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from scaledflow.estimators.arrays import Floats, Ints

Dates = NDArray[np.datetime64]


def dates_after(issue: Dates, years: Floats, rounding: Callable[[Floats], Floats] = np.rint) -> Dates:
    """The day some years after issue: by default the nearest."""
    fraction, whole = np.modf(12 * years)
    before = _anniversary(issue, whole)
    days = rounding(fraction * (_anniversary(issue, whole + 1) - before).astype(int))
    return np.asarray(before + days.astype("timedelta64[D]"))


def years_between(issue: Dates, later: Dates) -> Floats:
    months = (later.astype("datetime64[M]") - issue.astype("datetime64[M]")).astype(int)
    months -= _anniversary(issue, months) > later
    before = _anniversary(issue, months)
    return np.asarray((months + (later - before) / (_anniversary(issue, months + 1) - before)) / 12)


def _anniversary(issue: Dates, months: Floats | Ints) -> Dates:
    """One that its month lacks falls on the month's last day."""
    month = issue.astype("datetime64[M]")
    due = month + months.astype("timedelta64[M]")
    last_day = (due + np.timedelta64(1, "M")).astype("datetime64[D]") - np.timedelta64(1, "D")
    return np.asarray(np.minimum(due.astype("datetime64[D]") + (issue - month.astype("datetime64[D]")), last_day))
