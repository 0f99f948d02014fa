"""The fits from issue on the report's grid: cash flows, occupation, hazards and forward rates."""

import numpy as np

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.wording import has_own_terms
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import step
from scaledflow.assets.tables.from_issue.estimates import estimates, standard_errors
from scaledflow.assets.tables.from_issue.transition_table import transition_table
from scaledflow.assets.tables.inputs.contracts import contracts, segments
from scaledflow.assets.tables.inputs.sources import interest_curve, mortality_tables
from scaledflow.assets.tables.inputs.spells import spells
from scaledflow.assets.tables.loaders.by_policy import own_view
from scaledflow.assets.tables.loaders.contracts import segment_contracts
from scaledflow.assets.tables.loaders.crosses import Cross, joined
from scaledflow.assets.tables.loaders.fits import Fit, errors_by_fit, fits
from scaledflow.assets.tables.loaders.methods import has_estimators
from scaledflow.assets.tables.loaders.rates import curve
from scaledflow.assets.tables.loaders.samples import samples
from scaledflow.assets.tables.loaders.segments import over_segments
from scaledflow.estimators.arrays import Floats, Ints
from scaledflow.estimators.methods import saj
from scaledflow.estimators.methods.estimate import Estimate
from scaledflow.estimators.methods.forward import cumulative_interest
from scaledflow.estimators.methods.registry import ESTIMATORS
from scaledflow.estimators.model import Model
from scaledflow.estimators.reserves.at_risk import at_risk
from scaledflow.estimators.reserves.cash_flows import UNDISCOUNTED, expected_flows, occupation_of
from scaledflow.estimators.reserves.jackknife import Z_95


def _step(settings: Settings) -> object:
    return settings.valuation.step


@step(
    "results",
    deps=[estimates, standard_errors, segments, contracts, mortality_tables, interest_curve],
    reads=_step,
    when=has_estimators,
    exported=True,
)
def cash_flows(run: Run) -> None:
    """One row for each segment, estimator, payment and grid time: what is expected to be paid, from issue."""
    spot, errors, is_own = curve(run), run.load(errors_by_fit), has_own_terms(run.settings)
    held, terms = (run.load(own_view.holders), {}) if is_own else ({}, run.load(segment_contracts))

    def rows(fit: Fit) -> Cross:
        grid, curves = fit.grid(run), [UNDISCOUNTED] if fit.estimator.discounts else [UNDISCOUNTED, spot]
        if is_own:
            names = [payment.name for payment in held[fit.segment].payer.contract.payments]
            payments = own_view.accumulated(run, held[fit.segment], curves, grid)
        else:
            names = [payment.name for payment in terms[fit.segment].payments]
            payments = expected_flows(fit.estimate, terms[fit.segment], curves, grid).accumulated
        flows = np.concatenate([payments, payments.sum(axis=2, keepdims=True)], axis=2).transpose(1, 2, 0)
        accumulated, se = flows[0], _errors(errors, fit, grid, slice(len(run.model.states), None))
        amount, present_value = changes = flows.take((0, -1), 0)
        changes[..., 1:] -= changes[..., :-1].copy()
        keys = fit.key | {"payment": [*names, "total"], "time": grid}
        values = {"amount": amount, "accumulated": accumulated, "se": se.T, "present_value": present_value}
        return Cross(keys, **values, **_interval(accumulated, se.T))

    run.warehouse.put("cash_flows", joined(over_segments(run)(rows, run.load(fits))))


@step(
    "results",
    deps=[estimates, standard_errors, segments, spells, transition_table],
    reads=lambda s: (_step(s), s.valuation.thin),
    when=has_estimators,
    checks={"risk_sets_not_thin": "Wherever a state holds 1% of the policies, enough of them are at risk."},
    exported=True,
)
def occupation(run: Run) -> None:
    """One row for each segment, estimator, grid time and state: scaled occupation, probability, number at risk."""
    by_segment, errors, model = run.load(samples), run.load(errors_by_fit), run.model

    def rows(fit: Fit) -> Cross:
        sample, grid = by_segment[fit.segment], fit.grid(run)
        classic = saj.estimate(sample, sample.table.classic().floored(run.settings.valuation.epsilon))
        scaled, probability = (occupation_of(found, len(model.states), grid) for found in (fit.estimate, classic))
        se, policies = _errors(errors, fit, grid, slice(len(model.states))), at_risk(sample, grid).astype(np.int64)
        if fit.estimator.name == run.settings.valuation.estimators[0]:
            _warn_where_thin(run, fit.segment, grid, probability, policies)
        keys = fit.key | {"time": grid, "state": model.states}
        return Cross(keys, scaled=scaled, se=se, probability=probability, at_risk=policies, **_interval(scaled, se))

    run.warehouse.put("occupation", joined(over_segments(run)(rows, run.load(fits))))


@step("results", deps=[estimates], reads=_step, when=has_estimators, exported=True)
def hazards(run: Run) -> None:
    """One row for each segment, estimator, grid time and transition: the cumulative scaled hazard."""

    def rows(fit: Fit) -> Cross:
        grid = fit.grid(run)
        moves, cumulative = _hazards(fit.estimate, run.model, grid)
        return Cross(fit.key | {"time": grid, "from, to": moves}, cumulative=cumulative)

    run.warehouse.put("hazards", joined(over_segments(run)(rows, run.load(fits))))


@step(
    "results",
    deps=[estimates],
    reads=_step,
    when=lambda s: any(ESTIMATORS[name].discounts for name in s.valuation.estimators if name in ESTIMATORS),
    exported=True,
)
def forward_rates(run: Run) -> None:
    """One row for each segment, grid time and state (forward interest) or transition (forward transition rate)."""
    model, parts = run.model, []
    for fit in (fit for fit in run.load(fits) if fit.estimator.discounts):
        grid = fit.grid(run)
        interest = cumulative_interest(fit.estimate, grid, len(model.states))[:, model.transient]
        earning = [(state, None) for state, transient in zip(model.states, model.transient, strict=True) if transient]
        for kind, (moves, cumulative) in (
            ("interest", (earning, interest)),
            ("transition", _hazards(fit.estimate, model, grid)),
        ):
            rate = np.vstack([np.full(len(moves), np.nan), np.diff(cumulative, axis=0) / np.diff(grid)[:, None]])
            keys = {"segment": fit.segment, "kind": kind, "time": grid, "from, to": moves}
            parts.append(Cross(keys, cumulative=cumulative, rate=rate))
    run.warehouse.put("forward_rates", joined(parts))


def _hazards(estimate: Estimate, model: Model, grid: Floats) -> tuple[list[tuple[str, str | None]], Floats]:
    """The model's transitions, and any state within which H changes, with their cumulative hazards."""
    cumulative = estimate.hazards(grid, len(model.states))
    changing = sorted(set(cumulative.diagonal(0, 1, 2).nonzero()[1].tolist()))
    pairs = [*model.transitions, *((j, j) for j in changing)]
    origins, targets = zip(*pairs, strict=True)
    return [(model.states[j], model.states[k]) for j, k in pairs], cumulative[:, origins, targets]


def _errors(errors: dict[tuple[str, str], Floats], fit: Fit, grid: Floats, figures: slice) -> Floats:
    known = errors.get((fit.segment, fit.estimator.name))
    return np.array(np.nan) if known is None else known.reshape(len(grid), -1)[:, figures]


def _interval(value: Floats, se: Floats) -> dict[str, Floats]:
    return {"lower": value - Z_95 * se, "upper": value + Z_95 * se}


def _warn_where_thin(run: Run, segment: str, grid: Floats, probability: Floats, policies: Ints) -> None:
    least = run.settings.valuation.thin
    before = np.concatenate([probability[:1], probability[:-1]])
    thin = (policies < least) & (np.minimum(before, probability) >= 0.01) & run.model.transient
    for j in thin.any(axis=0).nonzero()[0].tolist():
        g = int(thin[:, j].argmax())
        message = (
            f"At {grid[g]:.4g} years the number at risk in '{run.model.states[j]}' is {policies[g, j]}, while the "
            f"state holds {probability[g, j]:.0%} of the policies; trust later figures less, "
            "shorten the horizon or pool segments."
        )
        run.warn("risk_sets_not_thin", message, segment)
