"""The curve and the mortality tables, from the warehouse."""

import numpy as np

from scaledflow.assets.config.wording import mortality_files
from scaledflow.assets.engine.run import Run
from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.contracts.mortality import LifeTable


def curve(run: Run) -> Curve:
    return Curve(*run.warehouse.arrays("select maturity, rate from interest_curve order by maturity").values())


def life_tables(run: Run) -> dict[str, LifeTable]:
    if not any(mortality_files(run.settings)):
        return {}
    query = "select name, min(age)::int, list(qx order by age) from mortality_tables group by name"
    return {name: LifeTable(age, np.array(qx)) for name, age, qx in run.warehouse.execute(query).fetchall()}
