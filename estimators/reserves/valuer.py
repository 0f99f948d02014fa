"""Reserves at landmarks: the same estimator on the policies in a state just after a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from scaledflow.estimators.arrays import Floats, Map, lazy
from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.contracts.discount import Curve, CurvePoints
from scaledflow.estimators.methods.estimate import Estimate
from scaledflow.estimators.methods.estimator import Estimator, Options
from scaledflow.estimators.reserves.at_risk import ThinSpot, cover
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
    left: float = 0.0  # the transient mass at the horizon
    unobserved: float = 0.0  # the most mass that sat in a state with nobody at risk, for a landmark after issue
    thin: ThinSpot | None = None
    warning: str | None = None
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
    thin: int = 1  # a risk set with fewer policies is thin

    def landmarks(
        self, whole: Sample, state: int, times: Floats, from_issue: Estimate | None = None
    ) -> list[LandmarkReserve]:
        """The reserve with its interval at each of the rising years since issue. `from_issue` saves that fit."""
        samples, reserves = walk(whole, state, times), []
        for sample in samples:
            if samples.is_empty(sample):
                reserves.append(self._of_nobody(sample))
                continue
            known = from_issue if sample.from_issue else None
            reserve = self.reserve(sample, known or self.estimator.fit(sample, self.options))
            reserves.append(self._with_interval(reserve, sample, samples) if reserve.policies else reserve)
        return reserves

    def reserve(self, sample: Sample, estimate: Estimate) -> LandmarkReserve:
        """The value of an estimate's payments on (start, horizon], and how well its sample covers them."""
        horizon = horizon_of(estimate, sample.model, self.horizon)
        flows = expected_flows(estimate, self.contract, self.curves, np.array([horizon]))
        left = float(flows.occupation[-1] @ sample.model.transient)
        unobserved, thin = cover(sample, horizon, self.thin, self.contract.term)
        blind = 0.0 if sample.from_issue else float(unobserved.most.max())
        return LandmarkReserve(sample.policies, flows, left, blind, thin, estimate.warning)

    def figures(self, sample: Sample, reserve: LandmarkReserve) -> Figures:
        """A reserve on the first curve, as the jackknife takes it."""
        return Figures.reserve(sample, self.contract, self.curves[0], reserve.flows.horizon)

    @lazy
    def points(self) -> CurvePoints:
        return CurvePoints.of(self.curves)

    @lazy
    def outlook_points(self) -> CurvePoints:
        """No interest, and the curve that counts."""
        return CurvePoints.of([UNDISCOUNTED, self.curves[0]])

    @lazy
    def _empty(self) -> dict[tuple[float, int], LandmarkReserve]:
        return {}

    def _of_nobody(self, sample: Sample) -> LandmarkReserve:
        """An empty sample rests on no data, so it is the same in every segment."""
        if (key := (sample.start, sample.state)) not in self._empty:
            self._empty[key] = self.reserve(sample, self.estimator.fit(sample, self.options))
        return self._empty[key]

    def _with_interval(self, reserve: LandmarkReserve, sample: Sample, samples: Walk) -> LandmarkReserve:
        value, grid = float(reserve.flows.reserve[0]), reserve.flows.grid
        if self.jackknife:
            se = samples.error(sample, self.figures(sample, reserve), self.map)
            lower, upper = value - Z_95 * se, value + Z_95 * se
        elif self.replicates:
            terms = self.options, self.contract, self.curves[0], grid, self.replicates, self.map
            replicates = bootstrap(self.estimator, sample, *terms)
            se, (lower, upper) = replicates.errors.accumulated[0, -1], replicates.interval()[:, 0]
        else:
            return reserve
        return replace(reserve, se=se, lower=lower, upper=upper)


def walk(whole: Sample, state: int, times: Floats) -> Walk:
    """The samples of a state at rising times, by the cheaper way."""
    return (Sweep if len(times) > 2 else Walk)(whole, state, times)
