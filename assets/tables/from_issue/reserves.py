"""Reserves at the landmarks, under shifted interest, and for variants of the contract."""

from dataclasses import replace

import numpy as np

from scaledflow.assets.config.wording import has_own_terms
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import step
from scaledflow.assets.tables.from_issue.estimates import estimates
from scaledflow.assets.tables.from_issue.transition_table import transition_table
from scaledflow.assets.tables.inputs.contracts import contracts, segments
from scaledflow.assets.tables.inputs.sources import interest_curve, mortality_tables
from scaledflow.assets.tables.inputs.spells import spells
from scaledflow.assets.tables.loaders.by_policy import own_view
from scaledflow.assets.tables.loaders.by_policy.projections import is_projected
from scaledflow.assets.tables.loaders.contracts import segment_contracts
from scaledflow.assets.tables.loaders.crosses import Cross, joined
from scaledflow.assets.tables.loaders.fits import Fit, fits
from scaledflow.assets.tables.loaders.landmark_figures import (
    figures,
    has_tail,
    still_paid,
    stops_short,
    tail_leaves_out_jumps,
    thin_spot_in_words,
    warn_of_blind_spots,
    warn_of_left_out_jumps,
)
from scaledflow.assets.tables.loaders.methods import has_estimators, how_valued, options, shifts, valuer, valuers
from scaledflow.assets.tables.loaders.rates import curve
from scaledflow.assets.tables.loaders.samples import samples
from scaledflow.assets.tables.loaders.segments import over_segments
from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.contracts.payment_grid import as_fraction
from scaledflow.estimators.model_free.reserves import own_reserves
from scaledflow.estimators.reserves.valuer import LandmarkReserve
from scaledflow.estimators.samples.sample import Sample

_VALUED_FROM = [estimates, spells, transition_table, segments, contracts, mortality_tables, interest_curve]


@step(
    "results",
    deps=_VALUED_FROM,
    reads=lambda s: (how_valued(s), s.valuation.landmarks, is_projected(s)),
    when=has_estimators,
    checks={
        "reaches_contract_end": "The reserve at issue, with its tail if it has one, covers the whole contract.",
        "landmarks_have_policies": "Every landmark after issue rests on enough policies.",
        "landmark_risk_sets_not_thin": "No landmark's reserve leans on a thin risk set later on.",
        "tail_has_every_jump": "The tail leaves out no jump that would change it.",
        "payouts_not_negative": "No jump pays out a technical reserve below zero.",
        "landmark_mass_observed": "After no landmark does mass sit in a state with nobody at risk.",
        "landmarks_in_valid_range": "No landmark's estimate has blown up or left its valid range.",
    },
    exported=True,
    also=["shifted_reserves"],
)
def reserves(run: Run) -> None:
    """One row for each segment, estimator, landmark and transient state: the reserve per unit of H, and its horizon."""
    by_segment, spot, model, is_own = run.load(samples), curve(run), run.model, has_own_terms(run.settings)
    held = run.load(own_view.holders) if is_own else {}
    terms = dict.fromkeys(held, Contract(model, [])) if is_own else run.load(segment_contracts)
    times = np.unique([float(as_fraction(time)) for time in [0.0, *run.settings.valuation.landmarks]])
    transient, valuer_of = np.flatnonzero(model.transient).tolist(), valuers(run, spot)

    def rows(fit: Fit) -> tuple[Cross, Cross]:
        contract, cells = terms[fit.segment], [(float(time), state) for time in times for state in transient]
        method = valuer_of(fit.estimator.name, contract)
        if is_own:
            found, short = own_reserves(held[fit.segment], method, cells)
        else:
            by_state = [method.landmarks(by_segment[fit.segment], state, times, fit.estimate) for state in transient]
            found = [reserve for at_time in zip(*by_state, strict=True) for reserve in at_time]
            short = [stops_short(reserve, contract) for reserve in found]
        keys = fit.key | {"time": times, "state": [model.states[state] for state in transient]}
        if short[0] and fit.estimator.name == run.settings.valuation.estimators[0]:
            _warn_of_short_reach(run, fit, found[0], found[0].left if is_own else still_paid(found[0], contract))
        _warn(run, fit, contract, cells, found)
        if fit.estimator.name == run.settings.valuation.estimators[0]:
            _warn_of_negative_payouts(run, "payouts_not_negative", fit, by_segment[fit.segment], contract)
        both = np.array([(reserve.flows.reserve, reserve.flows.tail) for reserve in found])
        shifted = {"reserve": both[:, 0], "tail": both[:, 1] if has_tail(run) else 0.0}
        plain = figures(run, contract, found) | {"stops_short": short}
        return Cross(keys, **plain), Cross(keys | {"shift": shifts(run)}, **shifted)

    plain, shifted = zip(*over_segments(run)(rows, run.load(fits)), strict=True)
    run.warehouse.put("reserves", joined(plain))
    run.warehouse.put("shifted_reserves", joined(shifted))


@step(
    "results",
    deps=_VALUED_FROM,
    reads=lambda s: (s.variants, s.valuation.tail),
    when=lambda s: s.variants,
    checks={
        "variants_in_valid_range": "No variant rests on an estimate that has left its valid range.",
        "variant_payouts_not_negative": "In no variant does a jump pay out a technical reserve below zero.",
    },
    exported=True,
)
def variants(run: Run) -> None:
    """One row for each segment, estimator and variant of the contract: its reserve at issue, all from one fit."""
    by_segment, spot, listed = run.load(samples), curve(run), run.settings.variants
    terms = [segment_contracts(run, variant) for variant in listed]
    parts = []
    for fit in run.load(fits):
        if fit.estimator.atoms is None:
            continue
        sample, recorded = by_segment[fit.segment], run.settings.model.factor == "recorded"
        atoms = None if recorded else fit.estimator.atoms(sample, options(run))
        for variant, contract in zip(listed, (by_name[fit.segment] for by_name in terms), strict=True):
            method = replace(valuer(run, fit.estimator, contract, spot), curves=[spot])
            reserve = method.reserve(sample, atoms.estimate(contract.factor_at) if atoms else fit.estimate)
            values = figures(run, contract, [reserve])
            kept = {name: values[name] for name in ("horizon", "reserve", "due", "tail", "stops_short")}
            parts.append(Cross(fit.key | {"variant": [variant.name]}, **kept))
            where = f" of the variant '{variant.name}'"
            _warn_of_negative_payouts(run, "variant_payouts_not_negative", fit, sample, contract, where)
        if fit.estimate.warning:
            run.warn("variants_in_valid_range", f"The variants share a fault: {fit.estimate.warning}", fit.segment)
    run.warehouse.put("variants", joined(parts))


def _warn_of_negative_payouts(
    run: Run, check: str, fit: Fit, sample: Sample, contract: Contract, where: str = ""
) -> None:
    rows = sample.table.rows
    for name, time, value in contract.negative_payouts(rows[: rows.time.searchsorted(fit.horizon, "right")]):
        message = (
            f"The payment '{name}'{where} is a negative technical reserve, down to {value:.6g} at {time:.4g} years, so "
            "the policyholder is made to pay; give it a start after which the reserve is positive, or check the basis."
        )
        run.warn(check, message, fit.segment)


def _warn_of_short_reach(run: Run, fit: Fit, at_issue: LandmarkReserve, mass: float) -> None:
    """A projection goes on where the data end, so beside one this is no news."""
    if has_tail(run) or is_projected(run.settings):
        return
    horizon, close = at_issue.flows.horizon, 'close it with tail = "technical"'
    if has_own_terms(run.settings):
        close = "project the policies to their end with in_force = true and a [[basis]]"
    remedy = "raise the horizon, or " if horizon < fit.estimate.last_observed else ""
    left = f"{100 * mass:.3g}% of the scaled mass is still in force" if mass else "some payments are still to come"
    message = (
        f"At the horizon of {horizon:.4g} years {left}, and the reserve leaves out its later payments; {remedy}{close}."
    )
    run.warn("reaches_contract_end", message, fit.segment)


def _warn(run: Run, fit: Fit, contract: Contract, cells: list[tuple[float, int]], found: list[LandmarkReserve]) -> None:
    section = run.settings.valuation
    for (time, state), reserve in zip(cells[1:], found[1:], strict=True):
        if reserve.warning:
            message = f"At the landmark {time:g} in '{run.model.states[state]}': {reserve.warning}"
            run.warn("landmarks_in_valid_range", message, fit.segment)
    if fit.estimator.name != section.estimators[0]:
        return
    blind = [(reserve.unobserved, time) for (time, _), reserve in zip(cells, found, strict=True)]
    warn_of_blind_spots(run, "landmark_mass_observed", fit.segment, "landmark reserves", blind)
    if tail_leaves_out_jumps(run, contract):
        ends = np.array([r.flows.horizon for r in found]), np.array([r.flows.occupation[-1] for r in found])
        warn_of_left_out_jumps(run, "tail_has_every_jump", fit.segment, contract, *ends)
    leaning = [(cell, r.thin) for cell, r in zip(cells, found, strict=True) if r.thin and r.policies >= section.thin]
    if leaning:
        (time, state), spot = max(leaning, key=lambda pair: pair[1].mass)
        message = (
            f"{len(leaning)} of the landmark reserves lean on fewer than {section.thin} policies at risk later on: in "
            f"that at {time:g} years in '{run.model.states[state]}', {thin_spot_in_words(run, spot)}; "
            "shorten the horizon or pool segments."
        )
        run.warn("landmark_risk_sets_not_thin", message, fit.segment)
    # At issue nobody is expected outside the initial state, so an empty sample there is no news.
    later = zip(cells[1:], (reserve.policies for reserve in found[1:]), strict=True)
    thin = [(cell, policies) for cell, policies in later if policies < section.thin and (cell[0] or policies)]
    if thin:
        (time, state), policies = thin[0]
        message = (
            f"{len(thin)} of the landmark reserves rest on fewer than {section.thin} policies, first that at {time:g} "
            f"years in '{run.model.states[state]}' on {policies}; with none the reserve is 0, "
            "so pool segments or drop the landmark."
        )
        run.warn("landmarks_have_policies", message, fit.segment)
