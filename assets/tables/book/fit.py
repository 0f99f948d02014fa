"""Where the basis does not fit the jumps of some group: a year, a year of issue, a band of size or a segment."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import step
from scaledflow.assets.storage.frames import cross, stack
from scaledflow.assets.tables.book.basis import basis, exposures
from scaledflow.assets.tables.book.projection import projection
from scaledflow.assets.tables.loaders.by_policy import book
from scaledflow.assets.tables.loaders.by_policy.experience import has_basis, read_basis
from scaledflow.assets.tables.loaders.by_policy.projections import added, is_projected, observed
from scaledflow.assets.tables.loaders.segments import segment_names
from scaledflow.estimators.arrays import Floats, Ints, occurring
from scaledflow.estimators.basis.calendar import YearEnds, by_year
from scaledflow.estimators.basis.entries import Entry, band_names
from scaledflow.estimators.basis.fit import GroupSums
from scaledflow.estimators.formulas.columns import ISSUE_YEAR, SIZE
from scaledflow.estimators.formulas.tree import ONE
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
        own, segment = observed(run)
        yield "segment", *summed(segment[np.searchsorted(own, over.policy)], names)
