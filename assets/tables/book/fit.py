"""Where the basis does not fit: against the jumps of some groups, and against the model-free cash flow from issue."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.shards import runs
from scaledflow.assets.engine.step import step
from scaledflow.assets.storage.frames import cross, stack
from scaledflow.assets.tables.book.basis import basis, exposures
from scaledflow.assets.tables.book.projection import projection
from scaledflow.assets.tables.from_issue.flows import cash_flows
from scaledflow.assets.tables.inputs.sources import interest_curve
from scaledflow.assets.tables.loaders.by_policy import book
from scaledflow.assets.tables.loaders.by_policy.experience import has_basis, read_basis
from scaledflow.assets.tables.loaders.by_policy.projections import added, is_projected, projector
from scaledflow.assets.tables.loaders.by_policy.trials import trial
from scaledflow.assets.tables.loaders.segments import segment_names
from scaledflow.estimators.arrays import Floats, Ints, occurring
from scaledflow.estimators.basis.calendar import YearEnds, by_year
from scaledflow.estimators.basis.entries import Entry, band_names
from scaledflow.estimators.basis.fit import GroupSums, observable
from scaledflow.estimators.formulas.columns import ISSUE_YEAR, NOW, SIZE, PolicyColumns
from scaledflow.estimators.formulas.tree import ONE
from scaledflow.estimators.projection.kernel import Holdings
from scaledflow.estimators.terms.along import Stretches, integrals_between
from scaledflow.estimators.terms.contract import OwnContract

_ROWS = """
    select own, from_years, to_years, entered_years, cell, is_jump::double, weight, expected
    from exposures where cell between ? and ? and expected is not null
"""
_STOPS = "select own, to_years from exposures where cell between ? and ? and expected is not null"
_YEAR_ENDS = """
    select years_between(issued, make_date(year, 12, 31))
    from (select distinct issued from policy_columns), range(?, ?) as years(year) order by issued, year
"""
_OBSERVED = "select own, min(segment) from spells group by own order by own"
_SAJ = """
    select
        segment, list(time order by time), list(accumulated order by time), list(coalesce(se, 'nan') order by time),
        list(coalesce(lower, 'nan') order by time), list(coalesce(upper, 'nan') order by time)
    from cash_flows where estimator = 'saj' and payment = 'total' group by segment
"""
_SLOPE = """
    select fsum(derivative * ($used)[cell + 1] order by rowid) from cell_derivatives where cell between $first and $last
"""
_WHO = {
    "all": "In all",
    "calendar year": "In {}",
    "year of issue": "For policies issued in {}",
    "size": "For sizes {}",
    "segment": "In the segment {}",
}
_REMEDIES = {
    "all": "check the rate, or let estimate_by weigh it against the histories",
    "calendar year": "if that will not recur, narrow the study, and otherwise estimate it by year",
    "year of issue": "estimate it by a column that tells those policies apart",
    "size": "estimate it by bands of size",
    "segment": "add the segment's column to its estimate_by",
}
_ENOUGH_POLICIES, _BEYOND_CHANCE, _WORTH_A_WORD = 100, 3.5, 0.02


class _Groups(NamedTuple):
    """Of one entry, the same in every shard."""

    years: range
    size_edges: list[float]


@step(
    "risk",
    deps=[basis, exposures, projection],
    when=has_basis,
    checks={
        "basis_fits": "No calendar year, year of issue, size or segment departs from the basis by more than chance."
    },
    exported=True,
)
def basis_fit(run: Run) -> None:
    """One row for each entry and calendar year, year of issue, band of size or segment: actual and expected jumps."""
    used, parts = read_basis(run).used, []
    groups = [_groups(spans) for spans in zip(*book.each(run, _spans), strict=True)]
    by_entry = zip(*book.each(run, partial(_sums, groups)), strict=True)
    for entry, section, shards in zip(run.load(book.entries), run.settings.basis, by_entry, strict=True):
        unusual = []
        for place, (by, names, _) in enumerate(shards[0]):
            sums = GroupSums._make(added([np.array(shard[place][2]) for shard in shards]))
            kept = (sums.expected > 0) | (sums.jumps > 0)
            keys = {
                "from": "+".join(section.origin),
                "to": section.to,
                "by": by,
                "group": np.array(names, object)[kept],
            }
            values = {"jumps": sums.jumps.astype(int), "actual": sums.actual, "expected": sums.expected}
            values |= {"ratio": sums.ratio, "deviations": sums.deviations}
            parts.append(cross(keys, **{name: column[kept] for name, column in values.items()}))
            if (n := sums.most_unusual()) is not None:
                share = 1.0 if by == "calendar year" else sums.expected[n] / sums.expected.sum()  # a year may recur
                unusual.append((by == "all", sums.weight_of(n), by, names[n], sums.ratio[n], share))
        if unusual:  # one cause shows in several groupings
            *_, by, name, ratio, share = max(unusual)
            jump = f"jumps from {'+'.join(section.origin)} to {section.to}"
            run.warn(
                "basis_fits",
                f"{_WHO[by].format(name)}, {jump} were {ratio:.2f} times what the basis expects; {_REMEDIES[by]}.",
                stake=_effect(run, entry, used, share * (ratio - 1)),
            )
    run.warehouse.put("basis_fit", stack(parts))


def _effect(run: Run, entry: Entry, used: Floats, change: float) -> float | None:
    """To first order, how far the reserve moves if all the entry's rates change by this share."""
    if not is_projected(run.settings):
        return None
    cells = {"used": used.tolist(), "first": entry.first_cell, "last": entry.first_cell + entry.cell_count - 1}
    return abs(float(change * (run.warehouse.value(_SLOPE, cells) or 0.0))) or None


def _spans(run: Run) -> list[tuple[Floats, Floats, Ints]]:
    """For each entry: the first and last time at risk, in calendar years, and the sizes at risk with their counts."""
    policies, found = run.load(book.own_terms).policies, []
    for entry in run.load(book.entries):
        own, stop = run.warehouse.arrays(_STOPS, [entry.first_cell, entry.first_cell + entry.cell_count - 1]).values()
        issue = policies.read(ISSUE_YEAR)[own]
        ends = np.array([issue.min(), (issue + stop).max()] if len(own) else [])
        found.append((ends, *np.unique(policies.read(SIZE)[occurring(own)], return_counts=True)))
    return found


def _groups(spans: Sequence[tuple[Floats, Floats, Ints]]) -> _Groups:
    ends, sizes, counts = map(np.concatenate, zip(*spans, strict=True))
    years = range(int(ends.min()), int(ends.max() + 1e-9) + 1) if len(ends) and not np.isnan(ends).any() else range(0)
    if not (len(sizes) and np.ptp(sizes)):
        return _Groups(years, [])
    quartiles = np.quantile(np.repeat(sizes, counts), [0.25, 0.5, 0.75], overwrite_input=True)
    return _Groups(years, sorted({float(f"{edge:.2g}") for edge in quartiles}))


def _sums(groups: Sequence[_Groups], run: Run) -> list[list[tuple[str, Sequence[str], GroupSums]]]:
    used, year_ends = read_basis(run).used, cache(partial(_year_ends, run))
    return [list(_groupings(run, *pair, used, year_ends)) for pair in zip(run.load(book.entries), groups, strict=True)]


def _year_ends(run: Run, years: range) -> YearEnds:
    """For each policy."""
    issued = run.load(book.own_terms).policies.read(ISSUE_YEAR)  # in the order of the dates
    (durations,) = run.warehouse.arrays(_YEAR_ENDS, [years.start - 1, years.stop]).values()
    return YearEnds(durations.reshape(-1, len(years) + 1), np.unique(issued, return_inverse=True)[1])


def _groupings(
    run: Run, entry: Entry, groups: _Groups, used: Floats, year_ends: Callable[[range], YearEnds]
) -> Iterator[tuple[str, Sequence[str], GroupSums]]:
    *times, cell, is_jump, weight, expected = run.warehouse.arrays(
        _ROWS, [entry.first_cell, entry.first_cell + entry.cell_count - 1]
    ).values()
    over, policies = Stretches(*times), run.load(book.own_terms).policies
    parts = np.array([is_jump, is_jump * weight, expected * used[cell], expected * used[cell] * weight])

    def summed(group: Ints, names: Sequence[str]) -> tuple[Sequence[str], GroupSums]:
        return names, GroupSums._make(np.bincount(group, part, len(names)) for part in parts)

    yield "all", *summed(0 * cell, ["all"])
    if years := groups.years:
        ends, rates = year_ends(years), np.array([weight * used[cell], weight * used[cell] * weight])
        ends, names = ends._replace(date=ends.date[over.policy]), [str(year) for year in years]
        jumped, spent = by_year(ends, over.start, over.stop, parts[:2], rates)
        if entry.base != ONE:
            spent = integrals_between(entry.base, OwnContract(run.model, ()), policies, over, ends, rates, run.map)
        yield "calendar year", names, GroupSums(*jumped, *spent)
        yield "year of issue", *summed(policies.read(ISSUE_YEAR)[over.policy].astype(int) - years[0], names)
    if edges := groups.size_edges:
        yield "size", *summed(np.searchsorted(edges, policies.read(SIZE)[over.policy], side="right"), band_names(edges))
    if len(names := segment_names(run)) > 1:
        own, segment = run.warehouse.arrays(_OBSERVED).values()
        yield "segment", *summed(segment[np.searchsorted(own, over.policy)], names)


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
    policies, (own, segment) = run.load(book.own_terms).policies, run.warehouse.arrays(_OBSERVED).values()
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
