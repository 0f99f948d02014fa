"""One `.sql` file for each table, and their loader.

The files are Jinja templates over numbers and our own column names. A user's text never enters one: it
reaches DuckDB as a bound parameter or a row of a table.
"""

from functools import cache
from importlib.resources import files

import jinja2


def render(name: str, **context: object) -> str:
    """The query in `<name>.sql`, whichever folder holds it."""
    return _environment().get_template(f"{name}.sql").render(**context)


@cache
def _environment() -> jinja2.Environment:
    folders = (entry for entry in files("scaledflow.sql").iterdir() if entry.is_dir())
    found = {file.name: file for folder in folders for file in folder.iterdir()}
    loader = jinja2.FunctionLoader(lambda name: found[name].read_text(encoding="utf-8"))
    return jinja2.Environment(loader=loader, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True)
