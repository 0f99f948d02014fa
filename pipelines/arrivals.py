"""A valuation date's inputs as they stand: whether they are there, are that date's, and are valued already."""

import time
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path

from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.engine.step import digest
from scaledflow.assets.publishing import inputs
from scaledflow.assets.publishing.manifest import Manifest, extract_hashes, read_manifest, written_at
from scaledflow.assets.publishing.opening import DATED_FOLDERS, outdated_opening
from scaledflow.assets.remote.copies import Stamp
from scaledflow.estimators.errors import InputError
from scaledflow.pipelines.periods import Periods


@dataclass(frozen=True)
class Arrival:
    """Reading its files raises InputError or FileNotFoundError while one is missing."""

    out: Path  # where the manifests of the dates are
    periods: Periods
    valuation: Valuation
    day: date

    @property
    def key(self) -> str:
        return self.periods.key(self.day)

    @cached_property
    def stamps(self) -> list[Stamp]:
        return inputs.stamps(self.valuation)

    @property
    def look(self) -> str:
        """Changes when an input is touched, or the date before is corrected. Nothing is fetched for it."""
        return digest([(stamp.name, stamp.version) for stamp in self.stamps], *filter(None, [self._outdated]))

    @cached_property
    def content(self) -> list[str]:
        """The hashes of an extract that only its age ties to this date. Empty for any other."""
        return [] if self.valuation.has_dated_extract else inputs.history_hashes(self.valuation)

    def copy_of(self) -> str | None:
        """A date that was published from this very extract, when that was too old to be this date's."""
        for folder in sorted(self.out.glob(DATED_FOLDERS)) if self.content else ():
            if (manifest := read_manifest(folder)) and extract_hashes(manifest) == self.content:
                written = written_at(manifest)
                if (self.periods.date_at(written) if written else date.fromisoformat(folder.name)) < self.day:
                    return folder.name
        return None

    def is_published(self) -> bool:
        manifest = self._manifest
        return bool(manifest and not self._outdated and inputs.are_current(self.valuation, manifest["inputs"][1:]))

    @cached_property
    def _manifest(self) -> Manifest | None:
        return read_manifest(self.out / str(self.day))

    @cached_property
    def _outdated(self) -> str | None:
        return outdated_opening(self.out / str(self.day), self._manifest) if self._manifest else None


def dates_with_extract(valuation: Valuation, periods: Periods) -> list[date]:
    """An extract without a date in its path is that of the last period to end by the day it was written."""
    today = periods.date_at(time.time())
    if valuation.has_dated_extract:
        dates = periods.until(today)
    else:
        try:
            written = inputs.extract_written(valuation)
        except (InputError, FileNotFoundError):
            return []
        dates = periods.until(min(today, periods.date_at(written)))[-1:]
    keys = set(periods.partitions().get_partition_keys())  # a team's own month is there only once it is over
    return [day for day in dates if periods.key(day) in keys]
