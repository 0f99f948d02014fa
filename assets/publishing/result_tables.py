"""The result tables as Parquet files, for whatever reads them next. Each appears whole, by one rename."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from scaledflow.assets.publishing.manifest import file_record
from scaledflow.assets.storage import safe_write
from scaledflow.assets.storage.export import RESULT_FILE
from scaledflow.assets.storage.quoting import literal
from scaledflow.assets.storage.warehouse import Warehouse

TABLES = "tables"


@dataclass(frozen=True)
class ResultTables:
    root: Path
    as_of: date | None
    is_shared: bool  # with the folders of other dates

    @classmethod
    def of(cls, folder: Path, as_of: date | None, is_partition: bool) -> "ResultTables":
        """One date valued again by hand, into its folder among the others, must not leave its old tables there."""
        above = folder.parent / TABLES
        if is_partition or (folder.name == str(as_of) and any(above.glob(f"*/as_of=*/{RESULT_FILE}"))):
            return cls(above, as_of, True)
        return cls(folder / TABLES, as_of, False)

    def path(self, table: str) -> Path:
        return self.root / table / (f"as_of={self.as_of}" if self.as_of else "") / RESULT_FILE

    def draft(self, warehouse: Warehouse, tables: Sequence[str], drafts: Path) -> None:
        for table in tables:
            warehouse.execute(f"copy {table} to {literal(str(_draft(drafts, table)))} (format parquet)")
            safe_write.flush(_draft(drafts, table))

    def records(self, tables: Sequence[str], drafts: Path, folder: Path) -> list[dict[str, Any]]:
        """The drafts, for the manifest in `folder`."""
        names = {table: Path(os.path.relpath(self.path(table), folder)).as_posix() for table in tables}
        return [file_record(_draft(drafts, table)) | {"name": name} for table, name in names.items()]

    def place(self, tables: Sequence[str], drafts: Path) -> None:
        for table in tables:
            safe_write.claim(self.path(table).parent, [])
        for table in tables:
            _draft(drafts, table).replace(self.path(table))

    def withdraw_all_but(self, tables: Sequence[str]) -> None:
        """Those that the settings no longer call for, and in a folder of one valuation those of its last date."""
        patterns = [f"*/as_of={self.as_of}"] if self.is_shared else ["*", "*/as_of=*"]
        found = {path for pattern in patterns for path in self.root.glob(f"{pattern}/{RESULT_FILE}")}
        for path in found - set(map(self.path, tables)):
            path.unlink()
            if not (self.is_shared or any(path.parent.iterdir())):
                path.parent.rmdir()


def _draft(drafts: Path, table: str) -> Path:
    return drafts / f"{table}.table"  # no glob for Parquet files may find it
