"""The user's text, made safe for SQL and short enough for a message."""

import glob
from collections.abc import Iterable
from pathlib import Path
from uuid import uuid4


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def is_among(text: str, words: Iterable[str]) -> str:
    """DuckDB would plan `in` as a join, which takes twice as long."""
    return f"list_position([{', '.join(map(literal, words))}], {text}) is not null"


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def file_literal(path: Path) -> str:
    """DuckDB reads every path as a glob, and a relative one perhaps as an address."""
    return literal(glob.escape(str(path.absolute())))


def fresh_name() -> str:
    """For a temporary table or file. Several sources may be open on one connection."""
    return f"source_{uuid4().hex[:12]}"


def listed(names: Iterable[str], limit: int = 40) -> str:
    shown = [f"'{name[:60]}'" for name in names]
    return ", ".join(shown[:limit]) + (f" and {len(shown) - limit} more" if len(shown) > limit else "")


def first_line(error: BaseException) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0][:300].rstrip(".")
