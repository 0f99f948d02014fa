"""Conventions of time: values that stand for none, inclusive ends, rounded months and the order of rows."""

import re
from datetime import date
from typing import Any

from scaledflow.assets.engine.in_order import is_in_order, is_large
from scaledflow.assets.tables.conventions.inquiry import Inquiry
from scaledflow.assets.tables.loaders.layout import entry_columns

_ENDS = ("exit", "duration", "stop")
_LAST_SMALL_DATETIME = date(2079, 6, 6)  # of SQL Server
# Single precision is good to 1e-6 up to 16 years, and to 8e-6 up to 256.
_FINE = 8e-6
# For 4, 3 and 2 decimals: how far a rounded month is off, and how many such months it takes to rule out chance.
_ROUNDINGS = ((1.1e-4, 1), (1.1e-3, 1), (3.4e-3, 2))
_FOUR_DECIMALS = 3.4e-5
_ANY_DISTANCE = 1.0


def open_values(inquiry: Inquiry) -> None:
    """A far date, a row of nines or 0, in a column of times that some policies have not reached."""
    states = {column: inquiry.run.model.index(state) for state, column in entry_columns(inquiry.run.valuation).items()}
    for column in (*states, *(name for name in _ENDS if name in inquiry.types)):
        found = inquiry.ask("extremes", column=column, state=states.get(column, -9))
        meaning = "never" if column in states else "no end yet"
        for value in _sentinels(inquiry, column, found):
            if column in _ENDS and not inquiry.context["has_cutoff"]:
                inquiry.doubts.append(
                    f"{value} under '{inquiry.header(column)}' was read as a time; if it means an open end, give the "
                    "time at which observation stopped, or the dates of issue and as_of."
                )
                continue
            inquiry.read.open.setdefault(column, []).append(
                f"date '{value}'" if isinstance(value, date) else f"{value}"
            )
            inquiry.notes.append(f"{value} under '{inquiry.header(column)}' means {meaning}.")
        if found.get("zeros") and column not in inquiry.read.flags and _zero_is_none(inquiry, column, found):
            inquiry.read.open.setdefault(column, []).append("0")
            how = f"0 under '{inquiry.header(column)}' was read as {meaning}"
            confirm = 'confirm that with zero = "never", or set zero = "issue"'
            inquiry.say(how, stated=bool(inquiry.data.zero), confirm=confirm)


def _sentinels(inquiry: Inquiry, column: str, found: dict[str, Any]) -> list[date | int]:
    """A round value that stands far off from all the others."""
    highest, below = found["highest"], found["next_highest"]
    if isinstance(highest, date):
        is_round = (highest.month, highest.day) in ((12, 31), (1, 1)) or highest == _LAST_SMALL_DATETIME
        is_far = highest.year >= 2049 and (below is None or highest.year - below.year > 10)
        return [highest] if is_round and is_far else []
    if highest is None:
        return []
    is_far = highest / inquiry.context["per_year"] > 80 and highest > 2 * (below or 0)
    values = [highest] * is_far + [found["lowest"]] * (found["lowest"] == found["highest_negative"])
    return [int(value) for value in values if re.fullmatch(r"(-1|-?9+)\.0", str(value))]


def _zero_is_none(inquiry: Inquiry, column: str, found: dict[str, Any]) -> bool:
    if inquiry.data.zero:
        return inquiry.data.zero == "never"
    if column == "stop":
        return bool(found["zeros_before_start"])
    if column in _ENDS:
        return bool(inquiry.context["has_cutoff"] and found["unended_zeros"] == found["unended"] > 0)
    is_never_blank = not found["blanks"] and found["zeros"] > 1
    return not found["zeros_in_state"] and bool(found["zeros_in_initial"] or is_never_blank)


def inclusive_ends(inquiry: Inquiry) -> None:
    """A row stops on the day before the next one starts."""
    stated, in_days = inquiry.data.ends, inquiry.context["in_days"]
    if inquiry.data.layout != "spells" or stated == "exclusive":
        return
    if not stated:
        warehouse = inquiry.run.warehouse
        in_order = is_large(warehouse, "histories") and is_in_order(warehouse, "histories", ["start", "stop"])
        gaps = inquiry.ask("gaps", in_order=in_order)
        if gaps["of_one"] <= (gaps["others"] if in_days else 2 + 10 * (gaps["others"] + gaps["touching"])):
            if gaps["of_one"] > gaps["others"] + gaps["touching"] and inquiry.data.time_unit == "months":
                how = "The month between one row's stop and the next one's start was read as unobserved"
                inquiry.say(
                    how, stated=False, confirm='confirm that with ends = "exclusive", or set ends = "inclusive"'
                )
            return
    inquiry.read.inclusive = True
    unit = "day" if in_days else inquiry.data.time_unit[:-1]
    how = f"A row that stops one {unit} before the next one starts was read as running up to that start"
    inquiry.say(how, stated=bool(stated), confirm='confirm that with ends = "inclusive", or set ends = "exclusive"')


def rounded_months(inquiry: Inquiry) -> None:
    """0.1667 is after two months, so a policy that leaves then would pay a third premium."""
    stated = inquiry.data.whole_months
    if inquiry.context["dated"] or stated is False:
        return
    if stated:
        inquiry.read.month_tolerance = _ANY_DISTANCE
        inquiry.notes.append("Times were rounded to whole months.")
    if stated or inquiry.data.time_unit == "days":
        return
    times = (*_ENDS, "time", "start", "entry", *entry_columns(inquiry.run.valuation).values())
    columns = [name for name in times if name in inquiry.types]
    found = inquiry.ask("off_months", columns=columns, fine=_FINE, heap=_FOUR_DECIMALS, coarse=_ROUNDINGS[-1][0])
    if not found["inexact"]:
        return
    fitting = [off for off, needed in _ROUNDINGS if _FINE < found["farthest"] <= off and found["months"] >= needed]
    if fitting:
        inquiry.read.month_tolerance = fitting[0]
        how = (
            f"Every time is a whole month when rounded, such as {found['example']:g} years, and was read as that month"
        )
        inquiry.say(how, stated=False, confirm="confirm that with whole_months = true, or set it to false")
    elif found["heaped"] >= max(0.05 * found["inexact"], 3):  # by chance, one time in a thousand is so near
        inquiry.read.month_tolerance = _FOUR_DECIMALS
        inquiry.notes.append("Times that are whole months to four decimals were read as those months.")
    elif found["nearly_exact"] >= 0.05 * found["inexact"]:
        inquiry.read.month_tolerance = _FINE
        inquiry.notes.append("Times within five minutes of a whole month were read as that month.")


def newest_first(inquiry: Inquiry) -> None:
    """Only rows with equal times depend on it. A sort may have kept those in order, so the states have to agree."""
    layout, stated = inquiry.data.layout, inquiry.data.order
    if layout == "census" or stated == "oldest first":
        return
    how = "The file is sorted newest first, so a policy's rows with equal times were read from the bottom up"
    if not stated:
        order = inquiry.ask("row_order", time="time" if layout == "events" else "start")
        if order["falling"] <= 10 * order["rising"]:
            return
        ties = inquiry.ask("tied_rows")
        if not ties["differing"] or ties["forwards"] < ties["backwards"]:
            return
        if ties["forwards"] == ties["backwards"]:
            how = "The file is sorted newest first, yet a policy's rows with equal times were read from the top down"
            inquiry.say(how, stated=False, confirm='confirm that with order = "oldest first", or set "newest first"')
            return
    inquiry.read.newest_first = True
    inquiry.say(how, stated=bool(stated), confirm='confirm that with order = "newest first", or set "oldest first"')
