"""Why the reserve moved since the previous date, and what was paid meanwhile against what was expected."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np

from scaledflow import sql
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Details, digest, step
from scaledflow.assets.storage.frames import cross, stack
from scaledflow.assets.tables.in_force.previous_run import open_previous
from scaledflow.assets.tables.in_force.reserves import in_force, unit_reserves
from scaledflow.assets.tables.inputs.contracts import contracts
from scaledflow.assets.tables.inputs.sources import interest_curve
from scaledflow.assets.tables.inputs.spells import spells
from scaledflow.assets.tables.loaders.contracts import segment_contracts
from scaledflow.assets.tables.loaders.landmark_figures import figures
from scaledflow.assets.tables.loaders.methods import estimators, valuer, values_in_force
from scaledflow.assets.tables.loaders.rates import curve
from scaledflow.assets.tables.loaders.samples import samples
from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.reserves.actual_payments import own_cash_flows
from scaledflow.estimators.samples.spells import Spells

STEPS = (
    "opening",
    "changed terms",
    "time passing",
    "exits",
    "changes of state",
    "new business",
    "experience",
    "interest",
)

Cell = tuple[str, int, int]  # segment, state, completed months
Values = dict[Cell, Floats]  # the reserve and the tail, per unit of H

_IN_FORCE = """
    select policy::varchar as policy, name as segment, state, issue, years, months, size * factor as weight
    from in_force join segments using (segment)
"""


@dataclass
class Comparison:
    """Sums by segment. Each step of the movement has its policies, reserve and tail."""

    steps: dict[str, dict[str, Floats]] = field(default_factory=dict)
    actual: dict[str, dict[str, float]] = field(default_factory=dict)
    expected: dict[str, dict[str, float]] = field(default_factory=dict)
    failure: str | None = None

    def add(self, segment: str, name: str, policies: int, amounts: Floats) -> None:
        sums = self.steps.setdefault(segment, {name: np.zeros(3) for name in (*STEPS, "closing")})
        sums[name] += (policies, *amounts)


@step(
    "in_force",
    deps=[in_force, unit_reserves, spells, contracts, interest_curve],
    when=values_in_force,
    checks={"previous_date_comparable": "The previous valuation, if one is named, could be compared with this one."},
    watches_files=True,
    exported=True,
)
def movement(run: Run) -> Details:
    """One row for each segment and step from the previous date's reserve to this one's. The steps add up."""
    found = run.load(_compare)
    if found.failure:
        run.warn("previous_date_comparable", found.failure)
    parts = [_rows(run, "", "step", [], policies=0, reserve=0.0, tail=0.0)]
    for segment, sums in sorted(found.steps.items()):
        unchanged = np.allclose(sums["opening"] + sums["changed terms"], sums["opening"], rtol=1e-12, atol=0)
        names = [name for name in sums if name != "changed terms" or not unchanged]
        policies, reserve, tail = np.array([sums[name] for name in names]).T
        parts.append(_rows(run, segment, "step", names, policies=policies.astype(int), reserve=reserve, tail=tail))
    run.warehouse.put("movement", stack(parts))
    return {"found": digest(run.warehouse.records("from movement"), found.actual, found.expected, found.failure)}


@step("in_force", deps=[movement], when=values_in_force, exported=True)
def actual_expected(run: Run) -> None:
    """One row for each segment and payment: the period's cash flow of the policies in force at its start."""
    found = run.load(_compare)
    parts = [_rows(run, "", "payment", [], actual=0.0, expected=0.0, difference=0.0)]
    for segment, paid in sorted(found.expected.items()):
        actual, expected = ([sums.get(name, 0.0) for name in paid] for sums in (found.actual.get(segment, {}), paid))
        both = np.array([[*actual, sum(actual)], [*expected, sum(expected)]])
        names = [*paid, "total"]
        parts.append(
            _rows(run, segment, "payment", names, actual=both[0], expected=both[1], difference=both[0] - both[1])
        )
    run.warehouse.put("actual_expected", stack(parts))


def _rows(run: Run, segment: str, key: str, names: list[str], **values: Any) -> dict[str, Any]:
    since = np.array([run.previous.as_of if run.previous else None], "datetime64[D]")
    return cross({"segment": segment, "since": since, key: np.array(names, object)}, **values)


def _compare(run: Run) -> Comparison:
    if run.previous is None:
        return Comparison()
    try:
        with open_previous(run, run.previous) as old:
            run.warehouse.put("previous_in_force", old.warehouse.columns(_IN_FORCE), temporary=True)
            movers = run.warehouse.records(sql.render("movers"), {"as_of": run.settings.as_of})
            found = _explain(old, run, movers)
            found.actual, found.expected = _actual(old, run), _expected(old, movers)
            return found
    except InputError as error:
        cause = str(error).splitlines()[0]
        return Comparison(failure=f"There is no movement since {run.previous.as_of}; publish that date first. {cause}")


def _explain(old: Run, new: Run, movers: list[dict[str, Any]]) -> Comparison:
    """Change one thing at a time: the terms, the durations, the policies, the experience, the curve."""
    was, aged, now = (
        [(mover[f"{side}_segment"], mover[f"{side}_state"], mover[months]) for mover in movers]
        for side, months in (("old", "old_months"), ("old", "aged_months"), ("new", "new_months"))
    )
    published, closing, old_curve, new_curve = _published(old), _published(new), curve(old), curve(new)
    same_curve = all(map(np.array_equal, vars(old_curve).values(), vars(new_curve).values()))
    on_old_curve = closing if same_curve else _valued(new, old_curve, now)
    before = on_old_curve | _valued(old, old_curve, [*was, *aged, *now])  # a new segment has no old experience

    found = Comparison()
    for mover, start, middle, end in zip(movers, was, aged, now, strict=True):
        policies, old_weight, new_weight = mover["policies"], mover["old_weight"], mover["new_weight"]
        stayed = start[0] is not None and end[0] is not None
        if start[0] is not None:
            found.add(start[0], "opening", policies, old_weight * published[start])
            found.add(start[0], "changed terms", 0, old_weight * (before[start] - published[start]))
            found.add(start[0], "time passing", 0, old_weight * (before[middle] - before[start]))
            found.add(start[0], "changes of state" if stayed else "exits", -policies, -old_weight * before[middle])
        if end[0] is not None:
            found.add(end[0], "changes of state" if stayed else "new business", policies, new_weight * before[end])
            found.add(end[0], "experience", 0, new_weight * (on_old_curve[end] - before[end]))
            found.add(end[0], "interest", 0, new_weight * (closing[end] - on_old_curve[end]))
            found.add(end[0], "closing", policies, new_weight * closing[end])
    return found


def _published(run: Run) -> Values:
    query = """
        select segment, states.state, completed_months(duration), reserve, tail
        from unit_reserves join states on unit_reserves.state = states.name
    """
    return {
        (segment, state, months): np.array(both)
        for segment, state, months, *both in run.warehouse.execute(query).fetchall()
    }


def _valued(run: Run, spot: Curve, cells: Iterable[Cell]) -> Values:
    """The cells in the run's own segments, on its experience."""
    by_segment, terms, values = run.load(samples), run.load(segment_contracts), Values()
    for (segment, state), listed in groupby(sorted({cell for cell in cells if cell[0] in by_segment}), lambda c: c[:2]):
        here, method = list(listed), valuer(run, estimators(run)[0], terms[segment], spot)
        times = np.array([months / 12 for _, _, months in here])
        plain = replace(method, curves=method.curves[:1], jackknife=False, replicates=0)
        found = figures(run, terms[segment], plain.landmarks(by_segment[segment], state, times))
        values |= dict(zip(here, np.array([found["reserve"], found["tail"]]).T, strict=True))
    return values


def _expected(old: Run, movers: list[dict[str, Any]]) -> dict[str, dict[str, float]]:
    held: dict[tuple[str, int], dict[tuple[int, int], float]] = defaultdict(lambda: defaultdict(float))
    for mover in (mover for mover in movers if mover["old_segment"] is not None):
        held[mover["old_segment"], mover["old_state"]][mover["old_months"], mover["aged_months"]] += mover["old_weight"]
    by_segment, terms = old.load(samples), old.load(segment_contracts)
    totals: dict[str, Floats] = {}
    for (segment, state), periods in held.items():
        method = valuer(old, estimators(old)[0], terms[segment], curve(old))
        since, until = np.array(list(periods)).T / 12
        flows = np.array(list(periods.values())) @ method.expected(by_segment[segment], state, since, until)
        totals[segment] = totals.get(segment, 0.0) + flows
    return {segment: _by_payment(old, segment, flows) for segment, flows in totals.items()}


def _actual(old: Run, new: Run) -> dict[str, dict[str, float]]:
    segment, since, until, *columns = new.warehouse.arrays(
        sql.render("period_spells"), {"as_of": new.settings.as_of}
    ).values()
    names, firsts = np.unique(segment.astype(object), return_index=True)
    parts, terms = map(slice, firsts, [*firsts[1:], None]), old.load(segment_contracts)
    return {
        name: _by_payment(old, name, own_cash_flows(Spells(*columns)[part], since[part], until[part], terms[name]))
        for name, part in zip(names, parts, strict=False)
    }


def _by_payment(run: Run, segment: str, flows: Floats) -> dict[str, float]:
    return dict(
        zip((payment.name for payment in run.load(segment_contracts)[segment].payments), flows.tolist(), strict=True)
    )
