"""One table of the warehouse, built from a frame by the steps that lead to it."""

from pathlib import Path
from tempfile import TemporaryDirectory

from scaledflow.assets.graph import STEPS, called_for
from scaledflow.assets.run import Run
from scaledflow.assets.settings import Settings
from scaledflow.assets.valuation_file import Valuation, parse


def table(name, frame, settings):
    valuation = Valuation(parse(Settings, settings), Path.cwd(), frame=frame)
    with TemporaryDirectory() as scratch, Run(valuation, None, Path(scratch)) as run:
        for step in called_for(run.settings, STEPS):
            run.build(step)
            if run.warehouse.has(name):
                return run.warehouse.execute(f"from {name}").df()
    raise LookupError(f"No step builds {name}.")
