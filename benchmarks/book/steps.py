"""Parts of a run, timed in this process."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.timing import Timed, timed_warm
from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Step
from scaledflow.assets.publishing.manifest import WAREHOUSE
from scaledflow.assets.tables.graph import called_for
from scaledflow.assets.tables.loaders.by_policy.book import own_terms
from scaledflow.assets.tables.loaders.by_policy.projections import holdings, project, projector
from scaledflow.estimators.projection.projector import Projection


@contextmanager
def opened(file: Path) -> Iterator[Run]:
    """A run in the warehouse of the file's last run, if there was one."""
    out = file.with_name("out")
    out.mkdir(exist_ok=True)
    with (
        TemporaryDirectory(dir=file.parent) as scratch,
        Run(Valuation.load(file), out / WAREHOUSE, Path(scratch)) as run,
    ):
        yield run


def build(run: Run, last: Step) -> None:
    """Build a step with all that it needs, unless the warehouse holds them."""
    steps, needed = list(called_for(run.settings)), {last}
    for step in reversed(steps):
        if step in needed:
            needed |= set(step.deps)
    for step in steps:
        if step in needed:
            run.build(step)
    run.load(own_terms)  # as a whole run has by now


def timed_step(name: str, run: Run, step: Step) -> Timed:
    return timed_warm(name, lambda: (run.forget(step), run.build(step)))


def timed_projection(name: str, run: Run) -> tuple[Timed, Projection]:
    """The policies in force on all cores, with one curve and no derivatives, once the step `projection` is built."""
    method, policies, held, found = projector(run), run.load(own_terms).policies, holdings(run), {}
    return timed_warm(name, lambda: found.update(last=project(run, method, policies, held))), found["last"]
