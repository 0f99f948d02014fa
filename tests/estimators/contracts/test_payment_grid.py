import math

import numpy as np
import pytest

from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.contracts.payment_grid import PaymentGrid
from scaledflow.estimators.contracts.payments import Payment
from scaledflow.estimators.model import Model

MODEL = Model.of("active", {"active": ["dead"]})
PAYMENTS = [
    Payment("premium", "lump", -2.0, (0,), end=7.0, per_year=4, in_advance=True),
    Payment("pension", "lump", 3.0, (0, 1), start=2.5, per_year=12),
    Payment("maturity", "lump", 5.0, (0,), start=7.0),
    Payment("costs", "rate", 7.0, (0,), start=0.3, end=9.1),
    Payment("death", "jump", 11.0, jumps=((0, 1),), end=8.2),
]
CURVES = [Curve.of([0.5, 1, 2, 5], [0.01, -0.004, 0.02, 0.03]), Curve.flat(0.04), Curve.of([0.7, 30], [0.0, 0.05])]


def test_one_contract_lays_out_its_payments_from_any_start_to_any_horizon():
    """The horizons come in no order, so that what the contract has kept is now too short and now too long."""
    contract, random = Contract(MODEL, PAYMENTS), np.random.default_rng(1)
    drawn = [(start, start + np.sort(random.uniform(0, 12, 3))) for start in random.integers(0, 120, 30) / 12]
    for start, grid in [(0.0, np.zeros(1)), (0.0, np.array([0.0, 3.0])), (7.0, np.array([7.0])), *drawn]:
        found = PaymentGrid.of(contract, CURVES, start, grid)
        dates = [set(payment.dates(grid[-1])) for payment in PAYMENTS]
        edges = {edge for payment in PAYMENTS for edge in (payment.start, payment.end)}
        bends = {start + maturity for curve in CURVES for maturity in curve.maturities[:-1]}
        knots = sorted(t for t in {start, *grid}.union(edges, bends, *dates) if start <= t <= grid[-1])
        assert found.knots.tolist() == knots
        assert found.knots[found.reported].tolist() == grid.tolist()
        assert contract.lump_dates(start, grid[-1]).tolist() == sorted(t for t in set().union(*dates) if t > start)

        logs = np.column_stack([curve.log_discount(found.knots - start) for curve in CURVES])
        assert found.discount == pytest.approx(np.exp(logs), rel=1e-14)
        assert found.force[1:] * np.diff(knots)[:, None] == pytest.approx(-np.diff(logs, axis=0), abs=1e-14)
        for k, (before, time) in enumerate(zip([-math.inf, *knots], knots, strict=False)):
            assert found.advance[k].tolist() == [-2 * (time in dates[0]), 0, 0, 0, 0]
            assert found.arrears[k].tolist() == [0, 3 * (time in dates[1]), 5 * (time == 7), 0, 0]
            assert found.rate[k].tolist() == [0, 0, 0, 7 * (0.3 <= before < 9.1), 0]
