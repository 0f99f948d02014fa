"""A table as a CSV file: numbers in full, null as an empty cell, and text that stays text in a spreadsheet."""

from pathlib import Path

from scaledflow.assets.reading.quoting import identifier, literal
from scaledflow.assets.warehouse import Warehouse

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
    """An apostrophe in front of what a spreadsheet would take as a formula. Most text fails the quick first test."""
    is_formula = f"regexp_matches({text}, '{_FORMULA}') and not regexp_full_match({text}, '{_NUMBER}')"
    return f"case when ascii({text}) > 64 or ascii({text}) between 48 and 57 then {text} when {is_formula} then '''' || {text} else {text} end"
