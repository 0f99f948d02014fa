"""A table as a CSV file: numbers in full, null as an empty cell, and text that stays text in a spreadsheet."""

from pathlib import Path

from scaledflow.assets.storage.quoting import identifier, literal
from scaledflow.assets.storage.warehouse import Warehouse

RESULT_FILE = "scaledflow.parquet"  # a result table's file: ours by its name, and never taken for histories
_FORMULA = r"^\s*[=+\-@]|^[\t\r]"
_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"


def write_csv(warehouse: Warehouse, table: str, path: Path) -> None:
    columns = (
        f"{_defused(identifier(name))} as {identifier(name)}" if kind == "VARCHAR" else identifier(name)
        for name, kind in warehouse.schema(table).items()
    )
    target = literal(str(path.absolute()))
    warehouse.execute(f"copy (select {', '.join(columns)} from {table}) to {target} (format csv, header)")


def _defused(text: str) -> str:
    """An apostrophe in front of what a spreadsheet would take as a formula. A letter first spares the search."""
    is_formula = f"regexp_matches({text}, '{_FORMULA}') and not regexp_full_match({text}, '{_NUMBER}')"
    return f"case when {text} >= 'A' then {text} when {is_formula} then '''' || {text} else {text} end"
