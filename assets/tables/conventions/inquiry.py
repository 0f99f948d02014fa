"""What each test for a convention works with, and leaves its result in."""

from dataclasses import dataclass, field
from typing import Any

from scaledflow import sql
from scaledflow.assets.engine.run import Run
from scaledflow.assets.tables.loaders.layout import Conventions, sql_context


@dataclass
class Inquiry:
    run: Run
    read: Conventions = field(default_factory=Conventions)
    notes: list[str] = field(default_factory=list)  # how it was read, where that is sure or stated
    doubts: list[str] = field(default_factory=list)  # how it was read, and the setting that settles it

    def __post_init__(self) -> None:
        self.data = self.run.settings.data
        self.context: dict[str, Any] = sql_context(self.run) | {"read": self.read}
        self.types: dict[str, str] = self.context["types"]

    def ask(self, name: str, **more: object) -> dict[str, Any]:
        """The one row of a query in sql/conventions. It may read `mended`, as far as that is known by now."""
        mended, query = sql.render("mended", **self.context), sql.render(name, **self.context | more)
        return self.run.warehouse.records(f"with mended as not materialized ({mended}) from ({query})")[0]

    def header(self, column: str) -> str:
        return str(self.run.details("histories").get("read_from", {}).get(column, column))

    def say(self, how: str, *, stated: bool, confirm: str = "") -> None:
        if stated:
            self.notes.append(f"{how}.")
        else:
            self.doubts.append(f"{how}; under [data], {confirm}.")
