"""The basis projected from issue, beside the model-free cash flow."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.shards import runs
from scaledflow.assets.engine.step import step
from scaledflow.assets.storage.frames import cross, stack
from scaledflow.assets.tables.book.basis import basis
from scaledflow.assets.tables.from_issue.flows import cash_flows
from scaledflow.assets.tables.inputs.sources import interest_curve
from scaledflow.assets.tables.loaders.by_policy import book
from scaledflow.assets.tables.loaders.by_policy.experience import has_basis
from scaledflow.assets.tables.loaders.by_policy.projections import added, observed, projector
from scaledflow.assets.tables.loaders.by_policy.trials import trial
from scaledflow.assets.tables.loaders.segments import segment_names
from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.basis.fit import observable
from scaledflow.estimators.formulas.columns import NOW, SIZE, PolicyColumns
from scaledflow.estimators.projection.kernel import Holdings

_SAJ = """
    select
        segment, list(time order by time), list(accumulated order by time), list(coalesce(se, 'nan') order by time),
        list(coalesce(lower, 'nan') order by time), list(coalesce(upper, 'nan') order by time)
    from cash_flows where estimator = 'saj' and payment = 'total' group by segment
"""
_ENOUGH_POLICIES, _BEYOND_CHANCE, _WORTH_A_WORD = 100, 3.5, 0.02


@step(
    "risk",
    deps=[basis, cash_flows, interest_curve],
    when=lambda s: has_basis(s) and "saj" in s.valuation.estimators,
    checks={"basis_agrees_with_saj": "The basis's cash flow from issue is within chance of the model-free one."},
    exported=True,
)
def basis_from_issue(run: Run) -> None:
    """One row for each segment and grid time: the accumulated cash flow from issue on the basis, and by saj."""
    names, parts = segment_names(run), []
    listed = {name: [*map(np.array, columns)] for name, *columns in run.warehouse.execute(_SAJ).fetchall()}
    model_free = [listed[name] for name in names]
    steps = trial(run, _from_issue).steps(run)[0]
    found = book.each(run, partial(_project_from_issue, steps, [times for times, *_ in model_free]))
    for name, (times, saj, se, lower, upper), shards in zip(names, model_free, zip(*found, strict=True), strict=True):
        amounts, sizes, count = map(added, zip(*shards, strict=True))
        each = np.cumsum(np.divide(amounts, sizes, out=np.full(amounts.shape, np.nan), where=sizes > 0), axis=1)
        on_basis, gross = np.append(0.0, each.sum(axis=0)), np.append(0.0, np.abs(each).sum(axis=0))
        parts.append(cross({"segment": name, "time": times}, basis=on_basis, saj=saj, lower=lower, upper=upper))
        gap = np.abs(on_basis - saj)
        if (
            count[0] >= _ENOUGH_POLICIES
            and (wide := (gap > _BEYOND_CHANCE * se) & (se > 0) & (gap > _WORTH_A_WORD * gross)).any()
        ):
            g = int(wide.argmax())
            message = (
                f"By {times[g]:.4g} years from issue the basis pays {on_basis[g]:,.4g} net for a size of 1 and the "
                f"histories {saj[g]:,.4g}, which is beyond chance; the basis misses something that matters, "
                "so try narrower bands or other columns."
            )
            run.warn("basis_agrees_with_saj", message, name)
    run.warehouse.put("basis_from_issue", stack(parts))


def _from_issue(run: Run) -> tuple[PolicyColumns, Holdings]:
    """Every policy that was observed, grouped by its segment."""
    policies, (own, segment) = run.load(book.own_terms).policies, observed(run)
    zero, until = np.zeros(len(own)), np.nan_to_num(policies.read(NOW)[own], nan=np.inf)
    return policies, Holdings(own, 0 * own, zero, zero, until, policies.read(SIZE)[own], zero + 1, segment)


def _project_from_issue(steps: list[int], grids: Sequence[Floats], run: Run) -> list[tuple[Floats, Floats, Floats]]:
    """For each segment, on its grid: the amounts by payment, the size that they are for, and its number of policies."""
    (policies, every), method, sums = _from_issue(run), projector(run, steps), []
    order = np.argsort(every.group, kind="stable")
    members = [order[part] for part in runs(every.group[order], len(grids))]
    copies = [len(rows) if len(rows) and policies[every.policy[rows]].are_alike else 1 for rows in members]
    held = every.some(np.concatenate([rows[: len(rows) // n] for rows, n in zip(members, copies, strict=True)]))
    # At each duration saj knows only the policies that are old enough, so only they count on the basis too.
    held = held._replace(until=np.minimum(held.until, np.array([times[-1] for times in grids])[held.group]))
    found = method.project(policies, held, len(grids))
    if found.faults:  # a formula may have no value for the years before a policy was observed
        held = held.some(np.setdiff1d(np.arange(len(held.policy)), list(found.faults)))
        found = method.project(policies, held, len(grids))
    for n, (times, part) in enumerate(zip(grids, runs(held.group, len(grids)), strict=True)):
        amounts = np.zeros((found.flows.shape[1], len(times) - 1))
        amounts[:, : len(found.times)] = found.flows[n, :, : len(times) - 1, 0]
        late = found.flows[n, :, len(times) - 1 :, 0]  # an instant that rounding put after the grid
        amounts[:, -1:] += late.sum(axis=1, keepdims=True)
        sizes = observable(held.size[part], held.until[part], times)
        sums.append((copies[n] * amounts, copies[n] * sizes, np.array([len(members[n])], float)))
    return sums
