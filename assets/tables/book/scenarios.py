"""The reserve under each scenario, from the same basis."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from scaledflow.assets.config.binding.scenarios import scenario
from scaledflow.assets.config.valuation_file import blamed_on
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import step
from scaledflow.assets.storage.frames import cross
from scaledflow.assets.tables.book.projection import in_force, projection
from scaledflow.assets.tables.inputs.user_tables import scenario_curves
from scaledflow.assets.tables.loaders.by_policy import book
from scaledflow.assets.tables.loaders.by_policy.projections import added, in_force_now, project, projector
from scaledflow.assets.tables.loaders.by_policy.trials import trial
from scaledflow.assets.tables.loaders.rates import curve
from scaledflow.assets.tables.loaders.segments import segment_names
from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.projection.scenarios import Scenario


@step(
    "risk",
    deps=[in_force, projection, scenario_curves],
    reads=lambda s: s.scenarios,
    when=lambda s: s.scenarios,
    exported=True,
)
def scenarios(run: Run) -> None:
    """One row for each scenario and segment: the reserve under it, and the change from the reserve as it stands."""
    sections, names = run.settings.scenarios, segment_names(run)
    with blamed_on(run.valuation.name):
        changes = [scenario(section, run.model, run.load(book.names)) for section in sections]
    curves = [_curve(run, section.name) if section.curve else curve(run).shifted(section.shift) for section in sections]
    steps, tried = dict[int, list[int]](), None
    for n in (n for n, change in enumerate(changes) if not change.changes_interest_alone):
        tried = tried or trial(run, in_force_now)
        with blamed_on(f"scenario '{sections[n].name}'"):
            steps[n] = tried.steps(run, None, scenario=changes[n], curves=[curves[n]])[0]
    sums = added(book.each(run, partial(_project, changes, curves, steps)))
    keys = {"scenario": [section.name for section in sections], "segment": names}
    run.warehouse.put("scenarios", cross(keys, reserve=sums[:, 0], change=sums[:, 1]))


def _project(changes: Sequence[Scenario], curves: Sequence[Curve], steps: dict[int, list[int]], run: Run) -> Floats:
    """The reserve and its change. Shape (scenarios, 2, segments)."""
    (policies, held), segments = in_force_now(run), len(segment_names(run))
    before = run.warehouse.arrays("select reserve from projected order by own")["reserve"]
    alone = held._replace(group=0 * held.group)

    after = dict[int, Floats]()
    if by_interest := [n for n, change in enumerate(changes) if change.changes_interest_alone]:  # these share a pass
        found = project(run, projector(run).with_(curves=[curves[n] for n in by_interest]), policies, alone)
        after |= zip(by_interest, found.reserves.T, strict=True)
    sums = []
    for n, section in enumerate(run.settings.scenarios):
        if n not in after:
            with blamed_on(f"scenario '{section.name}'"):
                changed = projector(run, steps[n]).with_(scenario=changes[n], curves=[curves[n]])
                after[n] = project(run, changed, policies, alone).reserves[:, 0]
        reserves = np.maximum(after.pop(n), before) if section.only_if_worse else after.pop(n)
        sums.append([np.bincount(held.group, values, segments) for values in (reserves, reserves - before)])
    return np.array(sums)


def _curve(run: Run, name: str) -> Curve:
    query = "select maturity, rate from scenario_curves where scenario = ? order by maturity"
    return Curve(*run.warehouse.arrays(query, [name]).values())
