"""Checks for policies and rows that count twice, or that are taken for one."""

from collections.abc import Iterator

from scaledflow.assets.storage.quoting import listed
from scaledflow.assets.tables.review.evidence import Evidence, policies

_MOST = 0.8


def numbers_not_reused(found: Evidence) -> Iterator[str]:
    """A policy number in several files is one history that goes on."""
    if found.files < 2 or found.data.numbering or found.data.layout == "census":
        return
    if not found.ask("in_several_files", rows="(from stays where state = 0)", columns=["policy"])[0]["possibly"]:
        return
    [row] = found.ask("shared_numbers")
    if row["reused"] and row["reused"] >= _MOST * row["shared"]:
        yield (
            f"The history starts afresh in more than one file for {policies(row['reused'])}, such as {row['policy']}, "
            'and was read as one; if the numbers are reused, set numbering = "by file" under [data], and else '
            '"across files".'
        )


def numbers_spelt_alike(found: Evidence) -> Iterator[str]:
    """No two policy numbers differ only in case, spaces or leading zeros."""
    for row in found.ask("twin_numbers") if found.context["policy_type"] == "VARCHAR" else ():
        yield (
            f"Policy numbers such as {listed(row['pair'])} count as different policies, in {row['twins']:,} "
            f"case{'s' * (row['twins'] > 1)}; if they are one, spell them alike."
        )


def rows_not_repeated(found: Evidence) -> Iterator[str]:
    """Jumps at one time are seldom the same one twice, and no file without policy numbers repeats another."""
    if found.data.layout != "census":
        [row] = found.ask("repeated_jumps")
        if row["policies"] > row["passing"] / 4:
            yield (
                f"One jump is made twice at one time by {policies(row['policies'])}, such as {row['policy']}, and "
                "counts twice; if overlapping extracts repeat those rows, remove the duplicates."
            )
    elif found.files > 1 and "policy" not in found.context["types"] and found.context["has_issue_date"]:
        for row in found.ask("alike_files"):
            if row["repeats"] > row["rows"] / 2:
                yield (
                    f"Most rows of {row['name']} repeat those of an earlier file, and with no policy numbers they "
                    "count twice; leave out the overlap, or name the numbers as columns.policy."
                )
