"""One table of the warehouse, built from a frame by the steps that lead to it."""

from pathlib import Path
from tempfile import TemporaryDirectory

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import Valuation, parse
from scaledflow.assets.engine.run import Run
from scaledflow.assets.tables.graph import STEPS, called_for


def table(name, frame, settings):
    valuation = Valuation(parse(Settings, settings), Path.cwd(), frame=frame)
    with TemporaryDirectory() as scratch, Run(valuation, None, Path(scratch)) as run:
        for step in called_for(run.settings, STEPS):
            run.build(step)
            if run.warehouse.has(name):
                return run.warehouse.execute(f"from {name}").df()
    raise LookupError(f"No step builds {name}.")
