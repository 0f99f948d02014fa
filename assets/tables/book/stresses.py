"""The scenarios as a projection takes them, and those that need no projection of their own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scaledflow.assets.config.binding.scenarios import scenario
from scaledflow.assets.config.book_sections import ScenarioSection
from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import blamed_on
from scaledflow.assets.engine.run import Run
from scaledflow.assets.tables.loaders.by_policy import book
from scaledflow.assets.tables.loaders.rates import curve
from scaledflow.estimators.arrays import Floats, Ints
from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.projection.scenarios import Scenario

_HUGE = 1e9  # such a number is left to a projection, which refuses what overflows


class Stress(NamedTuple):
    section: ScenarioSection
    change: Scenario
    curve: Curve

    def by_segment(self, before: Floats, after: Floats, segment: Ints, segments: int) -> Floats:
        """From each policy's reserves, the reserve and its change. Shape (2, segments)."""
        after = np.maximum(after, before) if self.section.only_if_worse else after
        return np.array([np.bincount(segment, values, segments) for values in (after, after - before)])


def stresses(run: Run, sections: Sequence[ScenarioSection]) -> list[Stress]:
    with blamed_on(run.valuation.name):
        changes = [scenario(section, run.model, run.load(book.names)) for section in sections]
    curves = [_curve(run, section.name) if section.curve else curve(run).shifted(section.shift) for section in sections]
    return list(map(Stress, sections, changes, curves))


def read_off(settings: Settings) -> list[ScenarioSection]:
    """Those that change only interest, or only amounts by plain numbers. The book's own projection gives them."""

    def is_read_off(section: ScenarioSection) -> bool:
        is_plain = all(isinstance(stress.times, float) and abs(stress.times) < _HUGE for stress in section.payments)
        has_both = section.payments and (section.shift or section.curve)
        return is_plain and not (section.forces or section.at_once or has_both)

    return [section for section in settings.scenarios if is_read_off(section)]


def _curve(run: Run, name: str) -> Curve:
    query = "select maturity, rate from scenario_curves where scenario = ? order by maturity"
    return Curve(*run.warehouse.arrays(query, [name]).values())
