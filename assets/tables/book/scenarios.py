"""The reserve under each scenario, from the same basis."""

import numpy as np

from scaledflow.assets.config.binding.scenarios import scenario
from scaledflow.assets.config.valuation_file import blamed_on
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import step
from scaledflow.assets.storage.frames import cross, stack
from scaledflow.assets.tables.book.projection import in_force, projection
from scaledflow.assets.tables.inputs.user_tables import scenario_curves
from scaledflow.assets.tables.loaders.by_policy import book
from scaledflow.assets.tables.loaders.by_policy.projections import holdings, project, projector
from scaledflow.assets.tables.loaders.rates import curve
from scaledflow.assets.tables.loaders.segments import segment_names
from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.contracts.discount import Curve


@step(
    "risk",
    deps=[in_force, projection, scenario_curves],
    reads=lambda s: s.scenarios,
    when=lambda s: s.scenarios,
    exported=True,
)
def scenarios(run: Run) -> None:
    """One row for each scenario and segment: the reserve under it, and the change from the reserve as it stands."""
    policies, held, method, names = run.load(book.own_terms).policies, holdings(run), projector(run), segment_names(run)
    before, sections = (
        run.warehouse.arrays("select reserve from projected order by own")["reserve"],
        run.settings.scenarios,
    )
    alone = held._replace(group=0 * held.group)
    with blamed_on(run.valuation.name):
        changes = [scenario(section, run.model, run.load(book.names)) for section in sections]
    curves = [_curve(run, section.name) if section.curve else curve(run).shifted(section.shift) for section in sections]

    after = dict[int, Floats]()
    if by_interest := [n for n, change in enumerate(changes) if change.changes_interest_alone]:  # these share a pass
        found = project(run, method.with_(curves=[curves[n] for n in by_interest]), policies, alone)
        after |= zip(by_interest, found.reserves.T, strict=True)
    parts = []
    for n, section in enumerate(sections):
        if n not in after:
            with blamed_on(f"scenario '{section.name}'"):
                changed = method.with_(scenario=changes[n], curves=[curves[n]]).refined(policies, alone)[0]
                after[n] = project(run, changed, policies, alone).reserves[:, 0]
        reserves = np.maximum(after.pop(n), before) if section.only_if_worse else after.pop(n)
        reserve, change = (np.bincount(held.group, values, len(names)) for values in (reserves, reserves - before))
        parts.append(cross({"scenario": section.name, "segment": names}, reserve=reserve, change=change))
    run.warehouse.put("scenarios", stack(parts))


def _curve(run: Run, name: str) -> Curve:
    query = "select maturity, rate from scenario_curves where scenario = ? order by maturity"
    return Curve(*run.warehouse.arrays(query, [name]).values())
