"""Curves and tables from their files, for a step that records what it read and warns of what is doubtful."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scaledflow.assets.config.fields import CurveFile, RateFile, RateTable
from scaledflow.assets.config.wording import technical_tables
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Details
from scaledflow.assets.reading import with_logs
from scaledflow.assets.reading.rates.cells import MEANT, SMOOTH, Remarks
from scaledflow.assets.reading.rates.curves import read_curve
from scaledflow.assets.reading.rates.tables import joined, read_rate_table
from scaledflow.assets.tables.loaders.rates import describe
from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.formulas.lookups import UserTable

RATE_CHECKS = {
    MEANT: "The units and columns of every curve and table are stated, or leave no doubt.",
    SMOOTH: "No rate of a curve or a mortality table is far from those beside it.",
}
_DEATH = re.compile(r"dead|death|died|deceased|mort|død|tot$|tod|décè|overle", re.IGNORECASE)


class RateFiles:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._paths: list[Path] = []
        self._notes: list[str] = []

    @contextmanager
    def reading(self, source: RateFile, warns: bool = True) -> Iterator[tuple[Path, Remarks]]:
        path, remarks = self._run.valuation.rate_file(source), Remarks()
        yield path, remarks
        self._paths.append(path)
        self._notes += [f"{path.name}: {' '.join(dict.fromkeys(remarks.notes))}"] * bool(remarks.notes)
        for check, message in remarks.doubts * warns:
            self._run.warn(check, message)

    def curve(self, source: CurveFile) -> Curve:
        with self.reading(source) as (path, remarks):
            return Curve.of(*read_curve(path, source, remarks, self._run.settings.data.time_unit))

    def table(self, table: RateTable, *, plain: bool = False, warns: bool = True) -> UserTable:
        parts, of_deaths = [], self._is_of_deaths(table)
        for part in table.root:
            with self.reading(part, warns) as (path, remarks):
                found = read_rate_table(path, part, remarks, by=part.by, of_deaths=of_deaths, plain=plain)
                parts.append((found, part.meant_for))
        return joined(table.name, parts)

    def details(self) -> Details:
        files = [describe(path, self._run.valuation) for path in dict.fromkeys(with_logs(self._paths))]
        return {"files": files, "notes": self._notes}

    def _is_of_deaths(self, table: RateTable) -> bool:
        """Lapses, and deaths among the ill, can be of any height."""
        settings = self._run.settings
        death_state = settings.technical_basis and settings.technical_basis.death_state
        return table in technical_tables(settings) or any(
            entry.table == table
            and settings.model.initial in entry.origin
            and (entry.to == death_state or _DEATH.search(entry.to))
            for entry in settings.basis
        )
