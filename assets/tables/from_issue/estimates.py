"""The fits from issue, and how sure they are."""

import numpy as np

from scaledflow.assets.config.wording import has_own_terms
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import step
from scaledflow.assets.storage.frames import stack
from scaledflow.assets.storage.warehouse import Columns
from scaledflow.assets.tables.from_issue.plan import plan
from scaledflow.assets.tables.from_issue.transition_table import transition_table
from scaledflow.assets.tables.inputs.contracts import contracts
from scaledflow.assets.tables.inputs.spells import spells
from scaledflow.assets.tables.loaders.by_policy import own_view
from scaledflow.assets.tables.loaders.contracts import segment_contracts
from scaledflow.assets.tables.loaders.crosses import Cross, joined
from scaledflow.assets.tables.loaders.fits import Fit, errors_by_fit, fits
from scaledflow.assets.tables.loaders.methods import estimators, fit_settings, has_estimators, options, uses_jackknife
from scaledflow.assets.tables.loaders.samples import samples
from scaledflow.assets.tables.loaders.segments import over_segments
from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.methods.estimate import Moves
from scaledflow.estimators.reserves import at_risk as coverage
from scaledflow.estimators.reserves.bootstrap import bootstrap as resample
from scaledflow.estimators.reserves.cash_flows import UNDISCOUNTED, expected_flows, horizon_of
from scaledflow.estimators.reserves.jackknife import Errors, grid_errors
from scaledflow.estimators.samples.sample import Sample


@step(
    "estimates",
    deps=[transition_table, spells, plan],
    reads=fit_settings,
    when=has_estimators,
    checks={
        "in_valid_range": "No estimate has blown up or left its valid range.",
        "all_mass_observed": "No mass sits in a state with nobody at risk.",
        "no_rise_lost": "H never rises from 0 where all H at risk is 0.",
    },
    also=["fits"],
)
def estimates(run: Run) -> None:
    """One row for each fit and move: the scaled mass that leaves one state and arrives in another."""
    by_segment, chosen, given = run.load(samples), estimators(run), options(run)

    def fit_segment(segment: str) -> list[Fit]:
        sample, made = by_segment[segment], []
        for estimator in chosen:
            estimate = estimator.fit(sample, given)
            made.append(
                Fit(segment, estimator, estimate, horizon_of(estimate, run.model, run.settings.valuation.horizon))
            )
            if estimate.warning:
                run.warn("in_valid_range", estimate.warning, segment)
        _warn_of_blind_spots(run, segment, sample, made[0].horizon)
        return made

    made = [fit for of_segment in over_segments(run)(fit_segment, list(by_segment)) for fit in of_segment]
    layers = [(fit, moves) for fit in made for moves in fit.estimate.layers]
    run.warehouse.put("fits", joined([_fit_row(n, fit, moves) for n, (fit, moves) in enumerate(layers)]))
    run.warehouse.put("estimates", stack([_move_rows(n, moves) for n, (_, moves) in enumerate(layers)]))
    run.warehouse.free_memory()
    run.keep(fits, made)


@step(
    "estimates",
    deps=[estimates, contracts],
    reads=lambda s: (s.valuation.step, s.valuation.bootstrap),
    when=lambda s: s.valuation.bootstrap,
    exported=True,
    also=["bootstrap_errors"],
)
def bootstrap(run: Run) -> None:
    """One row for each segment, estimator and grid time: the total's pointwise interval and simultaneous band."""
    by_segment, terms, given = run.load(samples), run.load(segment_contracts), options(run)
    bands, errors = [], []
    for fit in run.load(fits):
        contract, grid, count = terms[fit.segment], fit.grid(run), run.settings.valuation.bootstrap
        replicates = resample(
            fit.estimator, by_segment[fit.segment], given, contract, UNDISCOUNTED, grid, count, run.map
        )
        total = expected_flows(fit.estimate, contract, [UNDISCOUNTED], grid).accumulated[:, 0].sum(axis=1)
        (lower, upper), (band_lower, band_upper) = replicates.interval(), replicates.band(total)
        limits = {"lower": lower, "upper": upper, "band_lower": band_lower, "band_upper": band_upper}
        bands.append(
            Cross(fit.key | {"time": grid}, accumulated=total, se=replicates.errors.accumulated[:, -1], **limits)
        )
        errors.append(_error_rows(fit, grid, replicates.errors, "bootstrap"))
    run.warehouse.put("bootstrap", joined(bands))
    run.warehouse.put("bootstrap_errors", joined(errors))


@step(
    "estimates",
    deps=[estimates, contracts, bootstrap],
    reads=lambda s: (s.valuation.step, s.valuation.standard_errors),
    when=has_estimators,
)
def standard_errors(run: Run) -> None:
    """One row for each fit, grid time and figure (the states, the payments, their total) with a standard error."""
    by_segment, is_own = run.load(samples), has_own_terms(run.settings)
    held, terms = (run.load(own_view.holders), {}) if is_own else ({}, run.load(segment_contracts))

    def jackknife(fit: Fit) -> Cross:
        grid, name = fit.grid(run), fit.segment
        if is_own:
            return _error_rows(fit, grid, own_view.errors(run, held[name], grid), "jackknife")
        return _error_rows(fit, grid, grid_errors(by_segment[name], terms[name], grid, run.map), "jackknife")

    none = _error_rows(run.load(fits)[0], np.empty(0), Errors(np.empty((0, 0)), np.empty((0, 0))), "")
    chosen = [fit for fit in run.load(fits) if uses_jackknife(run, fit.estimator)]
    parts = list(over_segments(run)(jackknife, chosen))
    run.warehouse.put("standard_errors", joined([none, *parts]))
    if bootstrap.when(run.settings):
        run.warehouse.execute(
            "insert into standard_errors from bootstrap_errors anti join standard_errors using (segment, estimator)"
        )
    else:
        found = zip(chosen, parts, strict=True)
        run.keep(errors_by_fit, {(fit.segment, fit.estimator.name): part.values["se"].ravel() for fit, part in found})


def _fit_row(layer: int, fit: Fit, moves: Moves) -> Cross:
    ends = {"last_observed": fit.estimate.last_observed, "horizon": fit.horizon, "warning": fit.estimate.warning}
    return Cross({"layer": [layer]} | fit.key, initial=moves.initial, force=moves.force, **ends)


def _move_rows(layer: int, moves: Moves) -> Columns:
    values = {"left": moves.left, "arrived": moves.arrived, "hazard": moves.hazard}
    return {"layer": np.full(len(moves.rows), layer, np.int32)} | moves.rows.columns() | values


def _error_rows(fit: Fit, grid: Floats, errors: Errors, method: str) -> Cross:
    se = np.concatenate([errors.occupation, errors.accumulated], axis=1)
    return Cross(fit.key | {"time": grid, "figure": np.arange(se.shape[1])}, se=se, method=method)


def _warn_of_blind_spots(run: Run, segment: str, sample: Sample, horizon: float) -> None:
    blind = coverage.unobserved(sample, horizon)
    paid = " and they got only the payments that all policies share" * has_own_terms(run.settings)
    for j in np.flatnonzero(blind.years):
        message = (
            f"From {blind.since[j]:.4g} years, up to {100 * blind.most[j]:.3g}% of the policies, by amount, sat in "
            f"'{run.model.states[j]}' for {blind.years[j]:.3g} years with nobody at risk, so none of them left{paid}; "
            "shorten the horizon or pool segments."
        )
        run.warn("all_mass_observed", message, segment)
    if (time := coverage.first_lost_rise(sample, horizon)) is not None:
        message = (
            f"At {time:.4g} years a factor rose from 0 while all at risk had a factor of 0, and what it pays from then "
            "on is lost; record a tiny positive factor instead of 0."
        )
        run.warn("no_rise_lost", message, segment)
