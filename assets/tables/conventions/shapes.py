"""Conventions of shape: columns that say whether a jump happened, files that overlap, and factors in per cent."""

import re

from scaledflow.assets.tables.conventions.inquiry import Inquiry
from scaledflow.assets.tables.loaders.layout import entry_columns
from scaledflow.estimators.errors import InputError

_PER_CENT = re.compile(r"%|\bpct\b|per ?cent", re.IGNORECASE)
_SURELY_PER_CENT = 1.5


def next_row_says_to(inquiry: Inquiry) -> None:
    if inquiry.data.layout == "spells" and "to_state" not in inquiry.types:
        inquiry.notes.append("There is no column to, so a stay ends in the state of the row that starts as it stops.")


def row_for_each_risk(inquiry: Inquiry) -> None:
    """The long layout of R's mstate: every row names a jump, and `status` says whether it happened."""
    if inquiry.data.layout != "spells" or "status" not in inquiry.types:
        return
    stated = "status" in inquiry.data.columns
    found = _flags(inquiry, "status", "to_state", stated)
    if found and (stated or (found["noes"] and not found["without_jump"])):
        inquiry.read.is_long = True
        inquiry.notes.append(f"A jump with 0 under '{inquiry.header('status')}' did not happen, as in R's mstate.")


def column_for_each_state(inquiry: Inquiry) -> None:
    """The wide layout of R's mstate: every policy has a time for each state, beside a flag."""
    for state, column in entry_columns(inquiry.run.valuation).items():
        flag = column.replace("entered", "happened")
        stated = state in inquiry.data.happened
        found = _flags(inquiry, flag, column, stated) if flag in inquiry.types else None
        # Beside true times of entry, 0 says rather that the policy has left the state again.
        if found and (stated or 2 * found["noes_midway"] <= found["noes_with_time"]):
            inquiry.read.flags[column] = flag
            inquiry.notes.append(f"A policy with 0 under '{inquiry.header(flag)}' never entered '{state}'.")


def _flags(inquiry: Inquiry, column: str, time: str, stated: bool) -> dict[str, int] | None:
    """The counts of a column that holds only yes and no."""
    found = inquiry.ask("flag_values", column=column, time=time)
    if found["other"] is None and not found["blanks"]:
        return found
    if stated:
        held = "a blank" if found["other"] is None else f"'{found['other'][:60]}'"
        raise InputError(f"'{inquiry.header(column)}' says whether a jump happened, but holds {held}. Give 1 or 0.")
    return None


def overlapping_files(inquiry: Inquiry) -> None:
    names = [name for (name,) in inquiry.run.warehouse.execute("select name from extract order by file").fetchall()]
    if len(names) < 2 or "policy" not in inquiry.types:
        return
    possibly = inquiry.ask("in_several_files", rows="histories", columns=list(inquiry.types))["possibly"]
    if not possibly or not (found := inquiry.ask("repeats"))["repeats"]:
        return
    inquiry.read.has_repeats, first = True, found["first"]
    how = (
        f"{found['repeats']:,} rows repeat a row of an earlier file and count once, such as row {first['row']} of "
        f"{names[first['file']]}, which {names[first['earlier']]} has too"
    )
    confirm = 'confirm that with numbering = "across files", or set "by file" if the files reuse numbers'
    inquiry.say(how, stated=bool(inquiry.data.numbering), confirm=confirm)


def factors_in_per_cent(inquiry: Inquiry) -> None:
    """A cell such as 35% has been read as 0.35 already."""
    stated, header = inquiry.data.factor_unit, inquiry.header("factor")
    if "factor" not in inquiry.types or stated == "decimal" or not (stated or _PER_CENT.search(header)):
        return
    if (inquiry.run.warehouse.value("select max(factor) from histories") or 0) > _SURELY_PER_CENT:
        inquiry.read.per_cent = True
        inquiry.notes.append(f"The factors under '{header}' are per cent.")
    elif stated:
        how = f"No factor under '{header}' is above {_SURELY_PER_CENT}, so they were not read as per cent"
        inquiry.say(how, stated=False, confirm="remove factor_unit")
