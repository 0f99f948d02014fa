"""One policy of a book: its terms, its cells, and its projection made again from the published warehouse."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import duckdb
import numpy as np

from scaledflow.assets.config.stored import stored_settings
from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.engine.run import Run
from scaledflow.assets.publishing.manifest import Manifest
from scaledflow.assets.storage.export import write_csv
from scaledflow.assets.storage.quoting import literal
from scaledflow.assets.tables.loaders.by_policy import book
from scaledflow.assets.tables.loaders.by_policy.projections import holdings, project, projector
from scaledflow.assets.tracing.passages import Passage
from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.formulas.tree import BENEFITS, RESERVE
from scaledflow.estimators.projection.kernel import Holdings
from scaledflow.estimators.projection.projector import Projection, Projector
from scaledflow.estimators.terms.along import Stretches, values_at
from scaledflow.estimators.terms.knots import AFTER

_PERIODS_SHOWN, _COLUMNS_SHOWN = 12, ("time", "duration", "amount", "present_value", "reserve")
_RESERVE = "select * exclude (policy, tail) from policy_reserves where policy = ?"
_CELLS = 'select "from", "to", cell, used from basis order by rowid'


@contextmanager
def reopened(warehouse: Path, manifest: Manifest) -> Iterator[Run]:
    """The published run, for its loaders. Nothing is written to its warehouse."""
    valuation = Valuation(stored_settings(manifest), warehouse.parent)
    with TemporaryDirectory() as scratch, Run(valuation, None, Path(scratch)) as run:
        run.warehouse.execute(f"attach {literal(str(warehouse))} as published (read_only); use published")
        run.read_builds()
        yield run


def projected(run: Run, policy: str, csv: Path | None, step: float | None) -> Iterator[Passage]:
    """For a policy in force. `step` is the length of the periods, by default the valuation's."""
    own = run.warehouse.value("select own from in_force where policy::varchar = ?", [policy])
    terms, every = run.load(book.own_terms), holdings(run)
    held = every.some(np.flatnonzero(every.policy == own))._replace(group=np.zeros(1, np.int64))
    method = projector(run).with_(with_derivatives=True, step=step or run.settings.valuation.step)
    found, one = project(run, method, terms.policies, held), method.projectors[terms.contract[own]]
    flows = found.flows[0, [method.payments.index(payment.name) for payment in one.contract.payments]]

    cells = [
        cell | {"reserve_at_10%_more": 0.1 * cell["used"] * derivative}
        for cell, derivative in zip(run.warehouse.records(_CELLS), found.derivatives[0].tolist(), strict=True)
        if derivative
    ]
    if cells:
        yield Passage("The estimated cells ahead of it, and what a tenth more of each would add to its reserve:", cells)
    values = [
        {"payment": payment.name, "amount": sums[0], "present_value": sums[1]}
        for payment, sums in zip(one.contract.payments, flows.sum(axis=1).tolist(), strict=True)
    ]
    yield Passage("What is expected to be paid after the valuation date, to the end of its contract:", values)

    periods = _by_period(run, one, held, found, flows)
    shown = [{name: float(periods[name][n]) for name in _COLUMNS_SHOWN} for n in range(1, len(found.times) + 1)]
    more = f", the first {_PERIODS_SHOWN} of {len(shown):,}" * (len(shown) > _PERIODS_SHOWN)
    yield Passage(f"By period, in years from the valuation date{more}:", shown[:_PERIODS_SHOWN])
    if csv:
        run.warehouse.put("periods", periods, temporary=True)
        try:
            write_csv(run.warehouse, "periods", csv)
        except duckdb.IOException as error:
            raise InputError(f"{csv} cannot be written. Choose another place. {error}") from None
    hint = f"It is in {csv}" if csv else "Pass --csv FILE to get it"
    yield Passage(f"{hint} in full, with each payment, force and state.", [])

    [row], again = run.warehouse.records(_RESERVE, [policy]), float(found.reserves[0, 0])
    count = row.get("policies", 1)
    times = f", times the {count:,} policies that it stands for" * (count > 1)
    yield Passage(f"Its reserve is the sum of those present values{times}:", [row])
    if not math.isclose(again, row["reserve"] / count, abs_tol=2e-4 * float(found.gross[0])):
        yield Passage(f"This release projects {again:.10g} for it, which is not what was published.", [])


def _by_period(run: Run, one: Projector, held: Holdings, found: Projection, flows: Floats) -> dict[str, Any]:
    """A row for the valuation date, and one for each period's end. Forces are those in the middle of the period."""
    times, states, policies = np.append(0.0, found.times), run.model.states, run.load(book.own_terms).policies
    duration = np.minimum(held.now[0] + times, found.end[0])
    paid = np.pad(flows, ((0, 0), (1, 0), (0, 0)))
    amount, value = paid.sum(axis=0).T
    discount = np.exp(one.curves[0].log_discount(times))
    columns: dict[str, Any] = {"time": times, "duration": duration}

    def at(when: Floats, entered: float) -> Stretches:
        return Stretches(np.repeat(held.policy, len(when)), when, when, np.full(len(when), entered))

    for entry in one.basis.entries:
        for origin in entry.origins:
            entered = held.entered[0] if origin == held.state[0] else held.now[0]
            middles, force = at((duration[:-1] + duration[1:]) / 2, entered), entry.possible(one.basis.force(entry))
            forces = values_at([force], one.contract, policies, middles, AFTER)[0]
            columns[f"force: {states[origin]} to {states[entry.target]}"] = np.append(np.nan, forces)
    for state, counts in zip(states, found.run_off[0], strict=True):
        if counts.any():
            columns |= {f"policies: {state}": counts[:, 0], f"scaled: {state}": counts[:, 1]}
    if one.contract.technical_basis:
        unit = values_at([RESERVE, BENEFITS], one.contract, policies, at(duration, 0.0), AFTER)
        columns |= {"technical reserve of a unit": unit[0], "technical value of a unit's benefits": unit[1]}
    for payment, own in zip(one.contract.payments, paid, strict=True):
        columns |= {f"amount: {payment.name}": own[:, 0], f"present_value: {payment.name}": own[:, 1]}
    to_come = np.append(np.cumsum(value[:0:-1])[::-1], 0.0)
    return columns | {"amount": amount, "present_value": value, "discount": discount, "reserve": to_come / discount}
