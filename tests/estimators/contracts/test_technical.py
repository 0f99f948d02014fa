"""Technical reserves, the factor and equivalence, against closed forms and quadrature."""

from math import exp, log

import numpy as np
import pytest
from scipy.integrate import quad
from support import contracts, terms
from support.arrays import Product

from scaledflow.estimators.contracts.mortality import LifeTable
from scaledflow.estimators.errors import InputError

PREMIUM = {"name": "premium", "state": "active", "amount": "equivalence", "per_year": 1, "in_advance": True, "end": 2}
DEATH = {"name": "death", "from": "active", "to": "dead", "amount": 100}
TIMES = [0, 0.013, 0.5, 0.75, 1, 1.999, 2, 3.25, 3.7, 4, 5.5, 6, 7.75, 7.8, 8, 11.99, 12, 14.5, 20]


def maturity(at):
    return {"name": "maturity", "state": "active", "amount": 100, "at": at}


def contract(payments, qx=None, **basis):
    basis = terms.BASIS | basis | ({"mortality": {"table": "qx"}} if qx else {})
    keys = terms.settings(factor="technical") | {"payments": payments, "technical_basis": basis}
    return Product(keys, {"qx": LifeTable(60, np.array(qx or [], float))}).contract


def test_a_pure_endowment_by_hand():
    # Half die each year and there is no interest: P (1 + 1/2) = 100 / 4, so P = 50 / 3.
    # At 1 the premium is still to pay: V*+ = 50, V* = 50 - 50 / 3, and the factor is 2/3.
    # At 2 the maturity, in arrears, has been paid: nothing remains, and the factor is 1.
    solved = contract([PREMIUM, maturity(2)], [0.5, 0.5], interest=0, age=60, end_age=62)
    times = np.array([0.0, 1, 2])
    assert solved.amounts[0] == pytest.approx(-50 / 3)
    assert solved.reserve.at_jump(times) == pytest.approx([0, 100 / 3, 0])
    assert solved.reserve.after(times) == pytest.approx([50 / 3, 50, 0])
    assert solved.factor_at(times).tolist() == [0, pytest.approx(2 / 3), 1]


def test_with_qx_of_one_death_comes_at_the_start_of_that_year():
    # In advance at 0 and 1, to 1 and 1/2 of the insured. All die, so the benefit is worth 100.
    solved = contract([PREMIUM | {"end": 5}, DEATH], [0.5, 1], interest=0, age=60, end_age=65)
    assert solved.amounts[0] == pytest.approx(-200 / 3)


@pytest.mark.parametrize(("age", "end_age", "at"), [(30.3, 40.3, 10), (40.1, 65, 24.9), (40 + 1 / 12, 65, 299 / 12)])
def test_a_payment_at_the_end_age_counts_however_the_ages_round(age, end_age, at):
    solved = contract([maturity(at)], interest=0, age=age, end_age=end_age, mortality={"a": 0.01, "b": 0, "c": 1})
    assert solved.reserve.at_jump(np.zeros(1)) == pytest.approx(100 * exp(-0.01 * at))


def test_a_life_annuity_equals_its_integral():
    a, b, c = 0.0005, 5.3e-5, 1.0914
    pension = {"name": "pension", "state": "active", "rate": 1, "start": 25}
    solved = contract([pension], interest=0.03, age=40, end_age=120, mortality={"a": a, "b": b, "c": c})
    for time in (0, 24.3, 25, 51.77, 79.5):

        def paid(s, t=time):
            return exp(-a * (s - t) - b * (c ** (40 + s) - c ** (40 + t)) / log(c)) * 1.03 ** (t - s)

        expected = quad(paid, max(time, 25), 80, epsabs=1e-13, epsrel=1e-13)[0]
        assert solved.reserve.after(np.array([time], float)) == pytest.approx(expected, rel=1e-8)


def test_a_death_benefit_of_the_reserve_leaves_a_savings_account():
    solved = contract([maturity(10), DEATH | {"amount": "technical_reserve"}])
    assert solved.reserve.after(np.array([3.3])) == pytest.approx(100 * 1.025**-6.7)


@pytest.mark.parametrize("qx", [None, [0.01, 0, 0.05, 0.1, 0.3, 0.6, 0.9, 0.99, *[1] * 8]], ids=["Makeham", "table"])
def test_every_kind_of_payment_equals_the_reference(qx, tmp_path):
    basis = terms.BASIS | {"age": 60.25}
    if qx:
        (tmp_path / "qx.csv").write_text("age,qx\n" + "".join(f"{60 + n},{q}\n" for n, q in enumerate(qx)))
        basis["mortality"] = {"table": str(tmp_path / "qx.csv")}
    reference = contracts.Contract(terms.settings() | {"technical_basis": basis})
    solved, times = contract(terms.payments(), qx, age=60.25), np.array(TIMES, float)
    for reserve, benefits_only in ((solved.reserve, False), (solved.benefit_reserve, True)):
        for figures, with_due in ((reserve.at_jump(times), True), (reserve.after(times), False)):
            expected = [reference.technical(time, benefits_only, with_due) for time in TIMES]
            assert figures == pytest.approx(expected, rel=1e-8, abs=1e-7)
    assert solved.factor_at(times) == pytest.approx([reference.technical_factor(time) for time in TIMES], abs=1e-8)


@pytest.mark.parametrize(
    ("payments", "message"),
    [
        ([PREMIUM, maturity(2) | {"amount": "equivalence"}], "Only one payment"),
        ([PREMIUM | {"state": "free"}, maturity(2)], "no technical value"),
    ],
)
def test_equivalence_needs_one_solution(payments, message):
    with pytest.raises(InputError, match=message):
        contract(payments)
