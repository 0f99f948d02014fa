"""Every reserve under parallel shifts of interest, however it was valued."""

from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import step
from scaledflow.assets.tables.book.projection import projection
from scaledflow.assets.tables.from_issue.reserves import reserves
from scaledflow.assets.tables.in_force.reserves import unit_reserves


@step(
    "results",
    deps=[reserves, unit_reserves, projection],
    when=lambda s: s.valuation.shifts and (s.valuation.estimators or s.valuation.in_force),
    kind="duckdb",
    exported=True,
)
def sensitivity(run: Run) -> None:
    """One row for each reserve and parallel shift of interest, from the same fits."""
    section = run.settings.valuation
    method = {"estimator": "basis" if run.settings.basis else section.estimators[0]} if section.in_force else None
    run.warehouse.build("sensitivity", method, landmarks=bool(section.estimators), in_force=section.in_force)
