"""A technical table whose rows differ between policies gives each its own terms, with no formula to say so."""

from contextlib import suppress
from pathlib import Path

from scaledflow.assets.config.fields import RateTable, is_number
from scaledflow.assets.config.settings import Settings
from scaledflow.assets.reading import find_files
from scaledflow.assets.reading.rates.cells import Remarks
from scaledflow.assets.reading.rates.mortality import telling_labels
from scaledflow.assets.reading.rates.tables import read_rate_table
from scaledflow.estimators.errors import InputError


def with_own_rows(settings: Settings, folder: Path) -> Settings:
    """Fill in `by` from a look at the table, since the settings alone decide which steps run.

    A table that cannot be read here is left to its step, which says what is wrong or asks for `by`.
    """
    basis = settings.technical_basis
    if not basis or not basis.mortality.table or basis.mortality.table.by or not is_number(basis.age):
        return settings
    [source], by = basis.mortality.table.root, []
    with suppress(InputError):
        table = read_rate_table(find_files([source.path], folder)[0], source, Remarks(), plain=True)
        # One contract for all has no line of a select table for an age between two birthdays.
        by = telling_labels(table) or ["duration"] * ("duration" in table.keys and bool(basis.age % 1))
    if not by:
        return settings
    law = basis.mortality.model_copy(update={"table": RateTable([source.model_copy(update={"by": by})])})
    return settings.model_copy(update={"technical_basis": basis.model_copy(update={"mortality": law})})
