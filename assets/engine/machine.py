"""What this process has to work with: its cores, and the installed code."""

import hashlib
import os
import platform
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

import duckdb

_COMPUTING = ("duckdb", "llvmlite", "numba", "numpy", "pandas", "pyarrow", "python-calamine")


def cores() -> int:
    """Those that the process may use. DuckDB's own default goes by a container's quota."""
    with duckdb.connect() as connection:
        [(quota,)] = connection.execute("select current_setting('threads')").fetchall()
    return min(int(quota), len(os.sched_getaffinity(0))) if hasattr(os, "sched_getaffinity") else int(quota)


@cache
def library_versions() -> dict[str, str]:
    """Of Python and the libraries that read or compute. An upgrade of any may change a figure."""
    return {"python": platform.python_version()} | {name: version(name) for name in _COMPUTING}


@cache
def installed_code() -> str:
    """A hash of the source that builds tables. It tells apart two commits of one version."""
    code = hashlib.sha256()
    for room in ("estimators", "sql", "assets"):
        for path in sorted(Path(str(files(f"scaledflow.{room}"))).rglob("*")):
            if path.suffix in (".py", ".sql", ".html", ".css", ".js") and path.parent.name != "__pycache__":
                code.update(path.read_bytes())
    return code.hexdigest()
