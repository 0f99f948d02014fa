"""The reserve under each scenario, from the same basis."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from scaledflow.assets.config.valuation_file import blamed_on
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import step
from scaledflow.assets.storage.frames import cross
from scaledflow.assets.tables.book.projection import in_force, projection
from scaledflow.assets.tables.book.stresses import Stress, read_off, stresses
from scaledflow.assets.tables.inputs.user_tables import scenario_curves
from scaledflow.assets.tables.loaders.by_policy import book
from scaledflow.assets.tables.loaders.by_policy.projections import added, in_force_now, project, projector
from scaledflow.assets.tables.loaders.by_policy.trials import trial_in_force
from scaledflow.assets.tables.loaders.segments import segment_names
from scaledflow.estimators.arrays import Floats

_READ_OFF = "select reserve, change from projected_scenarios order by rowid"


@step(
    "risk",
    deps=[in_force, projection, scenario_curves],
    reads=lambda s: s.scenarios,
    when=lambda s: s.scenarios,
    exported=True,
)
def scenarios(run: Run) -> None:
    """One row for each scenario and segment: the reserve under it, and the change from the reserve as it stands."""
    sections, names, known = run.settings.scenarios, segment_names(run), read_off(run.settings)
    sums, is_known = np.empty((len(sections), 2, len(names))), np.array([section in known for section in sections])
    for n, column in enumerate(run.warehouse.arrays(_READ_OFF).values()):
        sums[is_known, n] = column.reshape(len(known), len(names))
    if others := stresses(run, [section for section in sections if section not in known]):
        tried, steps = run.load(trial_in_force), []
        for section, change, spot in others:
            with blamed_on(f"scenario '{section.name}'"):
                steps.append(tried.steps(run, None, scenario=change, curves=[spot])[0])
        sums[~is_known] = added(book.each(run, partial(_project, others, steps)))
    keys = {"scenario": [section.name for section in sections], "segment": names}
    run.warehouse.put("scenarios", cross(keys, reserve=sums[:, 0], change=sums[:, 1]))


def _project(others: Sequence[Stress], steps: Sequence[list[int]], run: Run) -> Floats:
    """The reserve and its change. Shape (scenarios, 2, segments)."""
    (policies, held), segments = in_force_now(run), len(segment_names(run))
    before = run.warehouse.arrays("select reserve from projected order by own")["reserve"]
    sums = []
    for stress, steps_a_year in zip(others, steps, strict=True):
        with blamed_on(f"scenario '{stress.section.name}'"):
            changed = projector(run, steps_a_year).with_(scenario=stress.change, curves=[stress.curve])
            after = project(run, changed, policies, held, 0).reserves[:, 0]
        sums.append(stress.by_segment(before, after, held.group, segments))
    return np.array(sums)
