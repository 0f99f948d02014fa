"""Reserves at landmarks: the same estimator on the policies in a state just after a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from scaledflow.estimators.arrays import Floats, Map
from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.methods import saj
from scaledflow.estimators.methods.estimate import Estimate
from scaledflow.estimators.methods.estimator import Estimator, Options
from scaledflow.estimators.reserves import at_risk as coverage
from scaledflow.estimators.reserves.bootstrap import bootstrap
from scaledflow.estimators.reserves.cash_flows import UNDISCOUNTED, CashFlows, expected_flows, horizon_of
from scaledflow.estimators.reserves.jackknife import Z_95, Figures
from scaledflow.estimators.reserves.landmarks import Sweep, Walk
from scaledflow.estimators.samples.sample import Sample


@dataclass(frozen=True)
class LandmarkReserve:
    """Per unit of H at the landmark."""

    policies: int
    flows: CashFlows
    left: float  # the transient mass at the horizon
    unobserved: float  # the most mass that sat in a state with nobody at risk, for a landmark after issue
    warning: str | None
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan


@dataclass(frozen=True)
class Valuer:
    """One way to value: an estimator, a contract, and curves of which the first is the one that counts."""

    estimator: Estimator
    options: Options
    contract: Contract
    curves: Sequence[Curve]
    horizon: float | None
    jackknife: bool = False
    replicates: int = 0
    map: Map = map

    def landmarks(
        self, whole: Sample, state: int, times: Floats, from_issue: Estimate | None = None
    ) -> list[LandmarkReserve]:
        """The reserve with its interval at each of the rising times. `from_issue` saves that fit."""
        walk = _walk(whole, state, times)
        reserves = []
        for sample in walk:
            known = from_issue if sample.from_issue else None
            reserve = self.reserve(sample, known or self.estimator.fit(sample, self.options))
            reserves.append(self._with_interval(reserve, sample, walk) if reserve.policies else reserve)
        return reserves

    def in_force(
        self, whole: Sample, state: int, times: Floats, held: Floats
    ) -> tuple[list[LandmarkReserve], Floats | None]:
        """The reserve at each time, and each policy's derivative of their sum with `held` units of H at each."""
        sweep, reserves = Sweep(whole, state, times), []
        for sample, weight in zip(sweep, held, strict=True):
            reserves.append(self.reserve(sample, self.estimator.fit(sample, self.options)))
            if self.jackknife:
                sweep.add(sample, self._figures(sample, reserves[-1]), weight)
        return reserves, np.asarray(sweep.derivative) if self.jackknife else None

    def expected(self, whole: Sample, state: int, since: Floats, until: Floats) -> Floats:
        """Each payment's undiscounted cash flow on (since, until], from the landmark. Shape (periods, payments)."""
        fit = saj.fit if self.estimator.discounts else self.estimator.fit
        flows, times = np.zeros((len(since), len(self.contract.payments))), np.unique(since)
        for sample in _walk(whole, state, times):
            estimate = fit(sample, self.options)
            horizon = horizon_of(estimate, sample.model, self.horizon)
            for n in np.flatnonzero(since == sample.start):
                grid = np.array([min(until[n], horizon)])
                flows[n] = expected_flows(estimate, self.contract, [UNDISCOUNTED], grid).accumulated[0, 0]
        return flows

    def reserve(self, sample: Sample, estimate: Estimate) -> LandmarkReserve:
        policies = sample.policies
        horizon = horizon_of(estimate, sample.model, self.horizon)
        flows = expected_flows(estimate, self.contract, self.curves, np.array([horizon]))
        left = float(flows.occupation[-1] @ sample.model.transient)
        blind = 0.0 if sample.from_issue else float(coverage.unobserved(sample, horizon).most.max())
        return LandmarkReserve(policies, flows, left, blind, estimate.warning)

    def _figures(self, sample: Sample, reserve: LandmarkReserve) -> Figures:
        return Figures.reserve(sample, self.contract, self.curves[0], reserve.flows.horizon)

    def _with_interval(self, reserve: LandmarkReserve, sample: Sample, walk: Walk) -> LandmarkReserve:
        value, grid = float(reserve.flows.reserve[0]), reserve.flows.grid
        if self.jackknife:
            se = walk.error(sample, self._figures(sample, reserve), self.map)
            lower, upper = value - Z_95 * se, value + Z_95 * se
        elif self.replicates:
            terms = self.options, self.contract, self.curves[0], grid, self.replicates, self.map
            replicates = bootstrap(self.estimator, sample, *terms)
            se, (lower, upper) = replicates.errors.accumulated[0, -1], replicates.interval()[:, 0]
        else:
            return reserve
        return replace(reserve, se=se, lower=lower, upper=upper)


def _walk(whole: Sample, state: int, times: Floats) -> Walk:
    return (Sweep if len(times) > 2 else Walk)(whole, state, times)
