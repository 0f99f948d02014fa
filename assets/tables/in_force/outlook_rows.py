"""The cash flows and run-off to come of the policies that are valued at landmarks."""

from collections.abc import Sequence

import numpy as np

from scaledflow.assets.engine.run import Run
from scaledflow.assets.storage.warehouse import Columns
from scaledflow.assets.tables.loaders.contracts import segment_contracts
from scaledflow.assets.tables.loaders.crosses import joined
from scaledflow.assets.tables.loaders.landmark_figures import has_tail
from scaledflow.assets.tables.loaders.periods import flow_cross, run_off_cross
from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.contracts.payment_grid import as_fraction
from scaledflow.estimators.reserves.outlook import Outlook

TAIL = "tail at the horizon"


def outlook_tables(run: Run, outlooks: Sequence[tuple[str, Outlook]]) -> dict[str, Columns]:
    """Each table by its name, from the outlook of each segment's states."""
    contracts, step = run.load(segment_contracts), as_fraction(run.settings.valuation.step)
    periods, width = max((len(part.flows) for _, part in outlooks), default=1), len(run.model.states)
    times = np.arange(1.0, periods + 1) * step.numerator / step.denominator
    flows = {name: np.zeros((periods, 2, len(contract.payments) + 1)) for name, contract in contracts.items()}
    run_off: dict[str, Floats] = {name: np.zeros((periods + 1, 2, width)) for name in contracts}
    for name, part in outlooks:
        flows[name][: len(part.flows)] += part.flows
        run_off[name][: len(part.run_off)] += part.run_off
    paid, counted = [], []
    for name, contract in contracts.items():
        payments = [*(payment.name for payment in contract.payments), *[TAIL] * has_tail(run)]
        paid.append(flow_cross(name, payments, times, flows[name].transpose(2, 0, 1)[: len(payments)]))
        paying = [j for payment in contract.payments for j in payment.states]
        counted.append(run_off_cross(run.model, name, paying, times, run_off[name].transpose(2, 0, 1)))
    return {"projected_flows": joined(paid), "projected_run_off": joined(counted)}
