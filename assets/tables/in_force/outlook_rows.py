"""The cash flows and run-off to come of the policies that are valued at landmarks."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from scaledflow.assets.engine.run import Run
from scaledflow.assets.storage.warehouse import Columns
from scaledflow.assets.tables.loaders.contracts import segment_contracts
from scaledflow.assets.tables.loaders.crosses import joined
from scaledflow.assets.tables.loaders.landmark_figures import has_tail
from scaledflow.assets.tables.loaders.periods import flow_cross, run_off_cross
from scaledflow.estimators.contracts.payment_grid import as_fraction
from scaledflow.estimators.in_force.outlook import Outlook

TAIL = "tail at the horizon"


def outlook_tables(run: Run, outlooks: Sequence[tuple[str, Outlook]]) -> dict[str, Columns]:
    """Each table by its name, from the outlook of each segment's states."""
    contracts, step = run.load(segment_contracts), as_fraction(run.settings.valuation.step)
    periods, width = max((len(part.flows) for _, part in outlooks), default=1), len(run.model.states)
    times = np.arange(1.0, periods + 1) * step.numerator / step.denominator
    alike = [(contract, list(names)) for contract, names in groupby(contracts, contracts.__getitem__)]
    flows = [np.zeros((len(names), periods, 2, len(contract.payments) + 1)) for contract, names in alike]
    run_off = [np.zeros((len(names), periods + 1, 2, width)) for _, names in alike]
    places = {name: (group, n) for group, (_, names) in enumerate(alike) for n, name in enumerate(names)}
    for name, part in outlooks:
        group, n = places[name]
        flows[group][n, : len(part.flows)] += part.flows
        run_off[group][n, : len(part.run_off)] += part.run_off
    paid, counted = [], []
    for (contract, names), sums, counts in zip(alike, flows, run_off, strict=True):
        payments = [*(payment.name for payment in contract.payments), *[TAIL] * has_tail(run)]
        paid.append(flow_cross(names, payments, times, np.moveaxis(sums, 3, 1)[:, : len(payments)]))
        paying = [j for payment in contract.payments for j in payment.states]
        counted.append(run_off_cross(run.model, names, paying, times, np.moveaxis(counts, 3, 1)))
    return {"projected_flows": joined(paid), "projected_run_off": joined(counted)}
