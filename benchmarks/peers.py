"""R's survival and etm, lifelines and scikit-survival. None can scale, so all are compared with factors of 1."""

import subprocess
from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from shutil import which

import numpy as np
import pandas as pd

from benchmarks.fits import fit, fit_with_errors
from benchmarks.timing import Timed, line, timed
from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.reserves.cash_flows import UNDISCOUNTED, expected_flows
from scaledflow.estimators.reserves.jackknife import grid_errors
from scaledflow.estimators.samples.sample import Shard
from scaledflow.estimators.samples.spells import Spells
from scaledflow.estimators.simulation.simulator import MODEL, simulate

TIMES, NO_PAYMENTS = np.array([10.0, 25.0, 40.0]), Contract(MODEL, [])
SURRENDER = MODEL.index("surrender")


def compare(policies: int, folder: Path) -> Iterator[str]:
    many, few = _unscaled(policies), _unscaled(min(policies, 10_000))
    saj = timed("`saj`", lambda: fit("saj", many))
    if which("Rscript"):
        yield line(_r("survfit", many, folder), saj, least=40)
        with_errors = timed("`saj` with them", lambda: fit_with_errors(few))
        yield line(_r("survfit with errors", few, folder), with_errors, least=100)
        yield line(_r("etm", few, folder), timed("`saj`", lambda: fit("saj", few)))
    else:
        yield "| R is not installed | | | | | |"
    for package, name, incidence in (
        ("lifelines", "lifelines, one cause", _lifelines),
        ("sksurv", "scikit-survival, first exit", _scikit_survival),
    ):
        if find_spec(package):
            yield line(_first_exit(f"{name}, {policies:,} policies", incidence, many), saj, least=1)
        else:
            yield f"| {package} is not installed | | | | | |"


def _unscaled(policies: int) -> Spells:
    spells = simulate(policies, 1)
    return replace(spells, factor=np.ones(len(spells)), factor_after=np.ones(len(spells)))


def _r(method: str, spells: Spells, folder: Path) -> Timed:
    """Timed inside R, so without its start and its reading."""
    file = folder / "spells.csv"
    columns = ("policy", "start", "stop", "state", "target")
    pd.DataFrame({name: getattr(spells, name) for name in columns}).to_csv(file, index=False)
    said = subprocess.check_output(["Rscript", Path(__file__).with_suffix(".R"), method, file], text=True)
    seconds, *theirs = map(float, said.split())
    ours = [expected_flows(fit("saj", spells), NO_PAYMENTS, [UNDISCOUNTED], TIMES).occupation]
    if "errors" in method:
        ours.append(grid_errors(Shard(MODEL, spells), NO_PAYMENTS, TIMES).occupation)
    np.testing.assert_allclose(theirs, np.ravel(ours), atol=1e-9)
    return Timed(f"R {method}, {spells.policies:,} policies", seconds)


def _first_exit(name: str, incidence: Callable[[Floats, Floats], float], spells: Spells) -> Timed:
    first = spells[spells.first]
    times, causes = first.stop, np.maximum(first.target, 0).astype(np.int64)
    (moves,) = fit("saj", spells).layers
    rows = moves.rows
    ours = moves.arrived[(rows.origin == 0) & (rows.target == SURRENDER) & (rows.time <= TIMES[0])].sum()
    np.testing.assert_allclose(incidence(times, causes), ours, atol=1e-9)
    return timed(name, lambda: incidence(times, causes), 3)


def _lifelines(times: Floats, causes: Floats) -> float:
    from lifelines import AalenJohansenFitter

    fitted = AalenJohansenFitter(calculate_variance=False).fit(times, causes, SURRENDER)
    return float(fitted.cumulative_density_.loc[: TIMES[0]].iloc[-1, 0])


def _scikit_survival(times: Floats, causes: Floats) -> float:
    from sksurv.nonparametric import cumulative_incidence_competing_risks

    at, incidence = cumulative_incidence_competing_risks(causes, times)
    return float(incidence[SURRENDER, np.searchsorted(at, TIMES[0], side="right") - 1])
