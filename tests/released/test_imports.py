"""What the manual of commit 58a4de6 told people to import keeps working. Never bring these lines up to date."""

import pickle
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest

DOCUMENTED = {
    "scaledflow.assets.api": "InputError Results ValuationWarning simulate value",
    "scaledflow.estimators": "saj",
    "scaledflow.estimators.estimate": "Estimate",
    "scaledflow.estimators.estimator": "Estimator Options",
    "scaledflow.estimators.registry": "ESTIMATORS",
    "scaledflow.estimators.sample": "Sample Shard",
    "scaledflow.estimators.simulator": "FREE_POLICY MODEL paper_contract simulate",
    "scaledflow.estimators.study": "STUDIED",
    "scaledflow.estimators.truth": "true_values",
    "scaledflow.estimators.valuation": "UNDISCOUNTED project",
    "scaledflow.pipelines.mount": "portfolio_definitions portfolio_partitions",
}

ADDING_AN_ESTIMATOR = """
from scaledflow.estimators import saj
from scaledflow.estimators.estimate import Estimate
from scaledflow.estimators.estimator import Estimator, Options
from scaledflow.estimators.sample import Sample


def fit(sample: Sample, options: Options) -> Estimate:
    return saj.estimate(sample, sample.table.classic())


CLASSIC = Estimator("classic", "Classic Aalen-Johansen", fit)
"""


def imported(module, names):
    found = {}
    exec(f"from {module} import {', '.join(names.split())}", found)
    return [found[name] for name in names.split()]


@pytest.mark.parametrize("module", DOCUMENTED)
def test_a_documented_import_works(module):
    assert all(name is not None for name in imported(module, DOCUMENTED[module]))


@pytest.mark.parametrize("module", ["scaledflow.pipelines.definitions", "scaledflow.pipelines.__main__"])
def test_a_module_that_is_run_by_name_is_there(module):
    assert find_spec(module)


def test_an_old_path_gives_the_very_objects_of_the_new_one():
    [old], [new] = (imported(f"scaledflow.estimators.{home}estimator", "Options") for home in ("", "methods."))
    assert old is new
    assert pickle.loads(pickle.dumps(old(draws=3))) == new(draws=3)


def test_the_documented_estimator_counts_policies():
    snippet = {}
    exec(ADDING_AN_ESTIMATOR, snippet)
    [shard] = imported("scaledflow.estimators.sample", "Shard")
    free, model, contract, simulate = imported(
        "scaledflow.estimators.simulator", "FREE_POLICY MODEL paper_contract simulate"
    )
    undiscounted, project = imported("scaledflow.estimators.valuation", "UNDISCOUNTED project")

    spells = simulate(500, 1, (20, 80))  # nobody is censored by 10, so the estimate is the plain share
    estimate = snippet["CLASSIC"].fit(shard(model, spells), snippet["Options"]())
    occupation = project(estimate, contract(), [undiscounted], np.array([10.0])).occupation[0, free]
    paid_up = np.count_nonzero((spells.state == free) & (spells.start <= 10) & (spells.stop > 10))
    assert paid_up > 0
    assert occupation == pytest.approx(paid_up / 500, rel=1e-12)


def test_an_estimator_listed_by_the_old_path_values_a_portfolio(monkeypatch):
    snippet = {}
    exec(ADDING_AN_ESTIMATOR, snippet)
    [estimators] = imported("scaledflow.estimators.registry", "ESTIMATORS")
    monkeypatch.setitem(estimators, "classic", snippet["CLASSIC"])
    [value] = imported("scaledflow.assets.api", "value")
    events = {"policy": list("AABB"), "time": [0, 4, 0, 2], "state": ["alive", "dead"] * 2, "size": [9, 9, 1, 1]}
    contract = {
        "data": {"layout": "events"},
        "model": {"initial": "alive", "transitions": {"alive": ["dead"]}},
        "payments": [{"name": "annuity", "state": "alive", "rate": 100}],
        "valuation": {"estimators": ["classic", "saj"], "thin": 1},
    }
    reserves = value(pd.DataFrame(events), contract).reserves.set_index("estimator").reserve
    assert reserves.to_dict() == pytest.approx({"classic": (400 + 200) / 2, "saj": (9 * 400 + 200) / 10})
