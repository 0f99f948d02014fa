"""What the projection found: each policy's reserve, the totals with their error, and what lies ahead."""

from functools import partial
from typing import Any

import numpy as np

from scaledflow import sql
from scaledflow.assets.engine.cluster import RowQuery
from scaledflow.assets.engine.exporting import parts_of
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Details, step
from scaledflow.assets.storage.frames import cross, stack
from scaledflow.assets.tables.book.basis import basis, exposures
from scaledflow.assets.tables.book.projection import in_force, projection
from scaledflow.assets.tables.inputs.contracts import segments
from scaledflow.assets.tables.inputs.histories import histories, states
from scaledflow.assets.tables.inputs.sources import interest_curve
from scaledflow.assets.tables.loaders.by_policy import book
from scaledflow.assets.tables.loaders.by_policy.projections import added, is_projected
from scaledflow.assets.tables.loaders.layout import by_model_point, has_model_points
from scaledflow.assets.tables.loaders.rates import curve
from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.basis.errors import CellTotals, Exposures, standard_error
from scaledflow.estimators.reserves.jackknife import Z_95

_WORK = 10**9  # parts of exposure, times the totals that get an error of their own
_DERIVATIVES = "select segment, state, list(derivative order by cell) from cell_derivatives group by all order by all"
_FLOWS = """
    select segment, list(time order by time), list(present_value order by time)
    from projection where payment = 'total' group by segment order by min(rowid)
"""


@step("in_force", deps=[projection, basis, exposures], when=is_projected, exported=True, also=["portfolio_errors"])
def basis_effects(run: Run) -> Details:
    """One row for each estimated cell: the reserve's derivative in its ratio, and its share of the variance."""
    warehouse, entries = run.warehouse, run.load(book.entries)
    rows = warehouse.arrays(
        'select "from", "to", cell, jumps, actual, expected, credibility, used from basis order by rowid'
    )
    entry = np.repeat(np.arange(len(entries)), [entry.cell_count for entry in entries])
    pooled = np.array([e.estimated and not s.has_base for e, s in zip(entries, run.settings.basis, strict=True)])
    cells = CellTotals(entry, rows["actual"], np.nan_to_num(rows["expected"]), rows["credibility"], pooled[entry])

    by_group: dict[tuple[str, str | None], Floats] = {}
    for segment, state, derivative in warehouse.execute(_DERIVATIVES).fetchall():
        by_group[segment, state] = np.array(derivative)
        by_group[segment, None] = by_group.get((segment, None), 0.0) + by_group[segment, state]
    whole = sum((d for (_, state), d in by_group.items() if state), np.zeros(len(entry)))
    # An approved ratio does not move with today's policies, and that of its own study is not known here.
    is_known = run.settings.valuation.standard_errors and not run.settings.valuation.approved_basis
    se, share, listed, errors = None, np.full(len(entry), np.nan), [], []
    if is_known:
        listed = list(by_group) if len(by_group) * warehouse.value("select count(*) from exposures") <= _WORK else []
        found = book.each(run, partial(_variances, [whole, *(by_group[key] for key in listed)], cells))
        variances, covariances = map(added, zip(*found, strict=True))
        (se, *errors), share = np.sqrt(variances).tolist(), covariances / (variances[0] or np.inf)
    warehouse.put("portfolio_errors", cross({"segment, state": np.array(listed, object).reshape(-1, 2)}, se=errors))

    kept = np.array([entry.estimated for entry in entries])[entry] & run.settings.valuation.standard_errors
    effects: dict[str, Any] = {name: rows[name] for name in ("from", "to", "cell", "jumps", "used")}
    effects |= {"derivative": whole, "ten_percent_more": 0.1 * rows["used"] * whole, "variance_share": share}
    warehouse.put("basis_effects", {name: column[kept] for name, column in effects.items()})
    return {"se": se}


def _variances(derivatives: list[Floats], cells: CellTotals, run: Run) -> tuple[Floats, Floats]:
    """What a shard adds to each figure's variance, and to each cell's covariance with the first figure."""
    parts = Exposures(*run.warehouse.arrays("select own, cell, actual, coalesce(expected, 0) from exposures").values())
    errors, shares = zip(*(standard_error(derivative, cells, parts) for derivative in derivatives), strict=True)
    return np.square(errors), shares[0] * errors[0] ** 2


@step(
    "in_force",
    deps=[in_force, projection, segments, states, histories],
    when=is_projected,
    kind="duckdb",
    exported=True,
)
def policy_reserves(run: Run) -> None:
    """One row for each policy in force: its reserve to the end of its contract, and its technical reserve."""
    query, parts = sql.render("projected_reserves"), parts_of("policy_reserves")
    if run.is_sharded and not has_model_points(run):  # a model point's policies may be in two shards
        run.build_rows(RowQuery(parts, "in_force", query, None, run.model, ["segments", "states"]))
        query = f"from {parts}"
    query = by_model_point(run, query, ["size", "reserve", "technical_reserve"])
    run.warehouse.execute(f"create or replace table policy_reserves as {query}")


@step(
    "in_force",
    deps=[in_force, projection, basis_effects, segments, states],
    when=is_projected,
    kind="duckdb",
    exported=True,
)
def portfolio(run: Run) -> None:
    """One row for each segment and state with policies in force: their number and their reserve."""
    run.warehouse.execute(f"create or replace table portfolio as {sql.render('projected_portfolio')}")


@step("in_force", deps=[projection, basis_effects], when=is_projected, kind="duckdb", exported=True)
def totals(run: Run) -> None:
    """One row for each payment, and one for their total: the present value for the whole book."""
    run.warehouse.build("totals", {"se": run.details(basis_effects)["se"], "z": Z_95})


@step("in_force", deps=[projection], when=is_projected, exported=True)
def run_off(run: Run) -> None:
    """One row for each segment, state and period's end: the policies, and their H, expected to be in force."""
    run.warehouse.execute("create or replace table run_off as from projected_run_off")


@step("in_force", deps=[projection, interest_curve], when=is_projected, exported=True)
def future_reserves(run: Run) -> None:
    """One row for each segment and period's end: the reserve expected then, on the same curve."""
    spot, parts = curve(run), []
    for segment, ends, values in run.warehouse.execute(_FLOWS).fetchall():
        times, to_come = np.append(0.0, ends), np.append(np.cumsum(values[::-1])[::-1], 0.0)
        parts.append(cross({"segment": segment, "time": times}, reserve=to_come / np.exp(spot.log_discount(times))))
    run.warehouse.put("future_reserves", stack(parts))
