"""A check, and what it looks at."""

from collections.abc import Callable, Iterable, Mapping
from inspect import getdoc
from typing import Any

from scaledflow import sql
from scaledflow.assets.engine.run import Run
from scaledflow.assets.tables.loaders.layout import sql_context


class Evidence:
    def __init__(self, run: Run) -> None:
        self.run, self.settings, self.data, self.model = run, run.settings, run.settings.data, run.model
        self.context = sql_context(run)
        self.headers: dict[str, str] = run.details("histories").get("read_from", {})
        self.files: int = run.warehouse.value("select count(*) from extract")
        [self.totals] = run.warehouse.records(
            "select sum(policies) as policies, sum(jumps) as jumps, sum(in_force) as in_force, "
            "count(late_entrant) as late from profile"
        )

    def ask(self, name: str, parameters: Mapping[str, Any] | None = None, **more: object) -> list[dict[str, Any]]:
        """The rows of a query in sql/review."""
        return self.run.warehouse.records(sql.render(name, **self.context, **more), parameters)

    def state(self, number: int) -> str:
        return self.model.states[number] if number >= 0 else "censored"

    @property
    def is_estimated(self) -> bool:
        """Whether any figure rests on the jumps that were seen."""
        return bool(self.settings.valuation.estimators) or any(e.estimate_by is not None for e in self.settings.basis)


Check = Callable[[Evidence], Iterable[str]]
"""Its name and docstring say what holds if it passes. It yields a sentence for each doubt, with the remedy."""


def described(checks: Iterable[Check]) -> dict[str, str]:
    return {check.__name__: getdoc(check) or "" for check in checks}


def policies(count: int) -> str:
    return f"{count:,} {'policy' if count == 1 else 'policies'}"
