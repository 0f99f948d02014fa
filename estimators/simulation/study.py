"""The simulation study of Bathke and Furrer, arXiv 2408.13176, and each estimator's bias, error and coverage."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Map
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.methods.estimate import Estimate
from scaledflow.estimators.methods.estimator import Options
from scaledflow.estimators.methods.registry import ESTIMATORS
from scaledflow.estimators.reserves.bootstrap import bootstrap
from scaledflow.estimators.reserves.cash_flows import UNDISCOUNTED, expected_flows
from scaledflow.estimators.reserves.jackknife import Z_95, Errors, grid_errors
from scaledflow.estimators.samples.sample import Shard
from scaledflow.estimators.simulation.simulator import FREE_POLICY, MODEL, paper_contract, simulate
from scaledflow.estimators.simulation.truth import true_values

Progress = Callable[[int, int], object]
"""Told how many samples are done, and of how many."""

POLICIES, REPLICATES = 2000, 10
CENSORINGS = ((20.0, 80.0), (2.0, 60.0))
STUDIED = ("saj", "cmaj", "2daj", "separable", "forward")
QUANTITIES = (("cash_flow", 10.0), ("cash_flow", 25.0), ("cash_flow", 40.0), ("free_policy", 40.0))
SNAPSHOT = 20.0

_GRID = np.array([time for _, time in QUANTITIES[:-1]])


class Result(NamedTuple):
    """One estimator's record on one quantity, over all samples. Standard errors are root mean squares."""

    censoring_from: float
    censoring_to: float
    estimator: str
    quantity: str  # the accumulated "cash_flow", or the scaled occupation of "free_policy"
    time: float  # years since issue, as are the bounds of the censoring
    truth: float
    bias: float
    bias_se: float  # how far the bias is in doubt, for want of more samples
    rmse: float
    coverage: float  # of 95% intervals: by the jackknife where there is one, else by the bootstrap
    jackknife_se: float | None
    bootstrap_se: float
    warned: float  # the share of samples whose fit warned
    policies: int
    samples: int
    replicates: int


@dataclass(frozen=True)
class PaperFigures:
    """What the paper plots. Curves have shape (grid,), and the cash flows leave out the single premium."""

    grid: Floats
    free_policy: dict[str, Floats]  # "truth", "saj", and "cmaj 1" to "cmaj 3"
    draws: Floats  # (100,): the scaled occupation at SNAPSHOT by cmaj, all on that same sample
    cash_flows: dict[int, dict[str, Floats]]  # by the number of policies: "truth", "saj" and "2daj"


def run_study(
    samples: int,
    seed: int,
    replicates: int = REPLICATES,
    policies: int = POLICIES,
    map: Map = map,
    progress: Progress | None = None,
) -> list[Result]:
    """Fit every estimator to the same samples under each censoring: a result for each of those and each quantity.

    With e = estimate - truth in a sample, the bias is the mean of e, the RMSE the root of the mean of e squared, and
    the coverage the share of samples whose interval holds the truth. `map` may spread them, but keeps their order.
    """
    check_design(samples, seed, replicates)
    trials = []
    for trial in map(partial(_trial, seed, policies, replicates), range(samples)):
        trials.append(trial)
        if progress:
            progress(len(trials), samples)
    return list(_summary(np.stack(trials), policies, replicates))


def check_design(samples: int, seed: int, replicates: int) -> None:
    """Refuse a study that is too small to have a spread, or whose seed is negative."""
    for name, given, least in (("samples", samples, 2), ("seed", seed, 0), ("replicates", replicates, 5)):
        if given < least:
            raise InputError(f"The study's {name} cannot be {given}. Give {least} or more.")


def paper_figures(seed: int) -> PaperFigures:
    """The paper's curves by quarter over 60 years, from one portfolio of 2,000 policies and one of 5,000."""
    grid = np.arange(241) / 4
    truth = true_values(grid)
    portfolios = {policies: Shard(MODEL, simulate(policies, seed)) for policies in (POLICIES, 5000)}

    def curves(name: str, policies: int, draw: int = 0) -> tuple[Floats, Floats]:
        return _curves(ESTIMATORS[name].fit(portfolios[policies], Options(seed=_seed(seed, draw))), grid)

    draws = np.stack([curves("cmaj", POLICIES, draw)[1] for draw in range(100)])
    free_policy = {"truth": truth.occupation[:, FREE_POLICY], "saj": curves("saj", POLICIES)[1]}
    free_policy |= {f"cmaj {draw + 1}": draws[draw] for draw in range(3)}
    cash_flows = {
        policies: {"truth": truth.accumulated} | {name: curves(name, policies)[0] for name in ("saj", "2daj")}
        for policies in portfolios
    }
    return PaperFigures(grid, free_policy, draws[:, np.searchsorted(grid, SNAPSHOT)], cash_flows)


def student_95(freedom: int) -> float:
    """The 97.5% point of Student's t by its expansion around the normal: within 0.1% from 4 degrees of freedom."""
    z = Z_95
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return z + sum(term / freedom**power for power, term in enumerate(terms, start=1))


def _seed(seed: int, number: int) -> int:
    return int(np.random.SeedSequence([seed, number]).generate_state(1, np.uint64)[0])


def _curves(estimate: Estimate, grid: Floats) -> tuple[Floats, Floats]:
    """The accumulated cash flow and the scaled occupation of the free policy."""
    flows = expected_flows(estimate, paper_contract(), [UNDISCOUNTED], grid)
    return flows.accumulated[:, 0].sum(axis=1), flows.occupation[:, FREE_POLICY]


def _quantities(cash_flow: Floats, free_policy: Floats) -> Floats:
    return np.append(cash_flow, free_policy[-1])


def _standard_errors(errors: Errors) -> Floats:
    return _quantities(errors.accumulated[:, -1], errors.occupation[:, FREE_POLICY])


def _trial(seed: int, policies: int, replicates: int, number: int) -> Floats:
    """One sample's estimate, jackknife, bootstrap and warning. Shape (censorings, estimators, 4, quantities)."""
    options, contract = Options(seed=_seed(seed, number), horizon=_GRID[-1]), paper_contract()
    found = np.full((len(CENSORINGS), len(STUDIED), 4, len(QUANTITIES)), np.nan)
    for censoring, by_estimator in zip(CENSORINGS, found, strict=True):
        sample = Shard(MODEL, simulate(policies, options.seed, censoring))
        for name, (value, jackknife, resampled, warned) in zip(STUDIED, by_estimator, strict=True):
            estimator = ESTIMATORS[name]
            estimate = estimator.fit(sample, options)
            value[:], warned[:] = _quantities(*_curves(estimate, _GRID)), estimate.warning is not None
            if estimator.jackknife:
                jackknife[:] = _standard_errors(grid_errors(sample, contract, _GRID))
            spread = bootstrap(estimator, sample, options, contract, UNDISCOUNTED, _GRID, replicates)
            resampled[:] = _standard_errors(spread.errors)
    return found


def _summary(trials: Floats, policies: int, replicates: int) -> Iterator[Result]:
    truth = true_values(_GRID)
    truths, samples = _quantities(truth.accumulated, truth.occupation[:, FREE_POLICY]), len(trials)
    for c, e, q in product(range(len(CENSORINGS)), range(len(STUDIED)), range(len(QUANTITIES))):
        value, jackknife, resampled, warned = trials[:, c, e, :, q].T
        error, has_jackknife = value - truths[q], ESTIMATORS[STUDIED[e]].jackknife
        # A standard error from few replicates is itself in doubt, and Student's t allows for that.
        reach = Z_95 * jackknife if has_jackknife else student_95(replicates - 1) * resampled
        yield Result(
            *CENSORINGS[c],
            STUDIED[e],
            *QUANTITIES[q],
            truth=float(truths[q]),
            bias=float(error.mean()),
            bias_se=float(error.std(ddof=1) / np.sqrt(samples)),
            rmse=_root_mean_square(error),
            coverage=float(np.mean(np.abs(error) <= reach)),
            jackknife_se=_root_mean_square(jackknife) if has_jackknife else None,
            bootstrap_se=_root_mean_square(resampled),
            warned=float(warned.mean()),
            policies=policies,
            samples=samples,
            replicates=replicates,
        )


def _root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
