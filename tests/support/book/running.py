"""A book through the product's own steps, as far as the tables that a test asks for."""

from copy import deepcopy
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import Valuation, parse
from scaledflow.assets.engine.run import Run
from scaledflow.assets.tables.graph import called_for


class Tables(dict):
    __getattr__ = dict.__getitem__

    def warning(self, check):
        """What a check said, or nothing if it passed."""
        return " ".join(self.findings["message"][self.findings["check"] == check])

    @property
    def reserve(self):
        """By policy."""
        return self.policy_reserves.set_index("policy")["reserve"].to_dict()


def tables(frame, settings, *names, previous=None, warehouse=None):
    """Like `scaledflow.value`, but without the steps that these tables do not need."""
    valuation = Valuation(parse(Settings, settings), Path.cwd(), frame=frame)
    with TemporaryDirectory() as scratch, Run(valuation, warehouse, Path(scratch), previous) as run:
        steps, needed = list(called_for(run.settings)), set()
        for step in reversed(steps):
            if step.name in names or step in needed:
                needed |= {step, *step.deps}
        reused = {step.name for step in steps if step in needed and run.build(step).reused}
        found = {name: run.warehouse.execute(f"from {name}").df() for name in (*names, "findings")}
        return Tables(found, reused=reused)


def changed(settings, **sections):
    """A table of keys is merged into its section. Anything else takes the key's place."""
    merged = {key: settings.get(key, {}) | new if isinstance(new, dict) else new for key, new in sections.items()}
    return deepcopy(settings | merged)


def census(*lines):
    """A frame from lines of comma-separated values."""
    header, *rows = ([cell.strip() or None for cell in line.split(",")] for line in lines)
    return pd.DataFrame(rows, columns=header)


ONE_LIFE = {
    "as_of": date(2024, 12, 31),
    "data": {"layout": "census"},
    "model": {"initial": "active", "transitions": {"active": ["dead"]}, "term": "term"},
    "payments": [{"name": "maturity", "state": "active", "amount": 1, "at": "term"}],
    "basis": [{"from": "active", "to": "dead", "force": 0}],
    "valuation": {"estimators": [], "in_force": True},
}
"""A pure endowment without interest: its reserve is the chance of reaching the term."""
