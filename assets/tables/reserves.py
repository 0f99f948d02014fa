"""Reserves at the landmarks, under shifted interest, and for variants of the contract."""

from dataclasses import replace
from typing import Any

import numpy as np

from scaledflow.assets.frames import cross, stack
from scaledflow.assets.run import Run
from scaledflow.assets.settings import Settings
from scaledflow.assets.step import step
from scaledflow.assets.tables.estimates import Fit, estimates, fits, uses_jackknife
from scaledflow.assets.tables.experience import samples, spells
from scaledflow.assets.tables.plan import options
from scaledflow.assets.tables.sources import curve, interest_curve
from scaledflow.assets.tables.terms import contracts, segment_contracts
from scaledflow.assets.warehouse import Columns
from scaledflow.estimators.contract import Contract
from scaledflow.estimators.discount import Curve
from scaledflow.estimators.estimator import Estimator
from scaledflow.estimators.reserves import Reserve, Valuer
from scaledflow.estimators.schedule import as_fraction
from scaledflow.estimators.valuation import UNDISCOUNTED


def how_valued(settings: Settings) -> object:
    section = settings.valuation
    return section.shifts, section.tail, section.standard_errors, section.bootstrap, section.thin


@step(
    "results",
    deps=[estimates, spells, contracts, interest_curve],
    reads=lambda s: (how_valued(s), s.valuation.landmarks),
    checks={
        "reaches_contract_end": "The reserve at issue, with its tail if it has one, covers the whole contract.",
        "landmarks_have_policies": "Every landmark after issue rests on enough policies.",
        "landmark_mass_observed": "After no landmark does mass sit in a state with nobody at risk.",
        "landmarks_in_valid_range": "No landmark's estimate has blown up or left its valid range.",
    },
    exported=True,
    also=["shifted_reserves"],
)
def reserves(run: Run) -> None:
    """One row for each segment, estimator, landmark and transient state: the reserve per unit of H, and its horizon."""
    by_segment, terms, spot, model = run.load(samples), run.load(segment_contracts), curve(run), run.model
    times = np.unique([float(as_fraction(time)) for time in [0.0, *run.settings.valuation.landmarks]])
    transient = np.flatnonzero(model.transient).tolist()

    def rows(fit: Fit) -> tuple[Columns, Columns]:
        contract = terms[fit.segment]
        method = valuer(run, fit.estimator, contract, spot)
        by_state = [method.landmarks(by_segment[fit.segment], state, times, fit.estimate) for state in transient]
        found = [reserve for at_time in zip(*by_state, strict=True) for reserve in at_time]
        keys = fit.key | {"time": times, "state": [model.states[state] for state in transient]}
        _warn(run, fit, contract, [(time, state) for time in times for state in transient], found)
        shifted = np.array([reserve.projection.reserve for reserve in found])
        return cross(keys, **figures(run, contract, found)), cross(keys | {"shift": shifts(run)}, reserve=shifted)

    plain, shifted = zip(*run.map(rows, run.load(fits)), strict=True)
    run.warehouse.put("reserves", stack(plain))
    run.warehouse.put("shifted_reserves", stack(shifted))


@step(
    "results",
    deps=[estimates, spells, contracts, interest_curve],
    reads=lambda s: (s.variants, s.valuation.tail),
    when=lambda s: s.variants,
    checks={"variants_in_valid_range": "No variant rests on an estimate that has left its valid range."},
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
            parts.append(cross(fit.key | {"variant": [variant.name]}, **kept))
        if fit.estimate.warning:
            run.warn("variants_in_valid_range", f"The variants share a fault: {fit.estimate.warning}", fit.segment)
    run.warehouse.put("variants", stack(parts))


def shifts(run: Run) -> list[float]:
    """No shift first."""
    return list(dict.fromkeys([0.0, *run.settings.valuation.shifts]))


def valuer(run: Run, estimator: Estimator, contract: Contract, spot: Curve) -> Valuer:
    section, base = run.settings.valuation, UNDISCOUNTED if estimator.discounts else spot
    curves = [base.shifted(shift) for shift in shifts(run)]
    uncertainty = uses_jackknife(run, estimator), section.bootstrap, run.map
    return Valuer(estimator, options(run), contract, curves, section.horizon, *uncertainty)


def figures(run: Run, contract: Contract, found: list[Reserve]) -> dict[str, Any]:
    """The columns that describe some reserves."""
    closed = run.settings.valuation.tail == "technical"
    return {
        "policies": [reserve.policies for reserve in found],
        "horizon": [reserve.projection.horizon for reserve in found],
        "reserve": [reserve.projection.reserve[0] for reserve in found],
        "se": [reserve.se for reserve in found],
        "lower": [reserve.lower for reserve in found],
        "upper": [reserve.upper for reserve in found],
        "due": [reserve.projection.due for reserve in found],
        "tail": [reserve.projection.tail[0] if closed else 0.0 for reserve in found],
        "mass_at_horizon": [reserve.left for reserve in found],
        "stops_short": [_stops_short(reserve, contract) for reserve in found],
    }


def warn_of_blind_spots(
    run: Run, check: str, segment: str, what: str, times: list[float], found: list[Reserve]
) -> None:
    blind = [(reserve.unobserved, time) for time, reserve in zip(times, found, strict=True) if reserve.unobserved]
    if blind:
        most, time = max(blind)
        message = (
            f"In {len(blind)} of the {what}, mass sat in a state with nobody at risk and so never left it, up to "
            f"{100 * most:.3g}% in that at {time:.4g} years; shorten the horizon or pool segments."
        )
        run.warn(check, message, segment)


def _stops_short(reserve: Reserve, contract: Contract) -> bool:
    """Mass is left at the horizon where the contract would still pay it."""
    paying = contract.model.transient.copy()
    paying[[j for payment in contract.payments for j in payment.states]] = True
    left = np.abs(reserve.projection.occupation[-1]) @ paying
    return bool(left > 1e-12 and reserve.projection.horizon < contract.term)


def _warn(run: Run, fit: Fit, contract: Contract, cells: list[tuple[float, int]], found: list[Reserve]) -> None:
    section, at_issue = run.settings.valuation, found[0]
    for (time, state), reserve in zip(cells[1:], found[1:], strict=True):
        if reserve.warning:
            message = f"At the landmark {time:g} in '{run.model.states[state]}': {reserve.warning}"
            run.warn("landmarks_in_valid_range", message, fit.segment)
    if fit.estimator.name != section.estimators[0]:
        return
    if _stops_short(at_issue, contract) and section.tail == "none":
        horizon = at_issue.projection.horizon
        remedy = "raise the horizon, or " if horizon < fit.estimate.last_observed else ""
        message = (
            f"At the horizon of {horizon:.4g} years {100 * at_issue.left:.3g}% of the scaled mass is still in force, "
            f'and the reserve leaves out its later payments; {remedy}close it with tail = "technical".'
        )
        run.warn("reaches_contract_end", message, fit.segment)
    warn_of_blind_spots(
        run, "landmark_mass_observed", fit.segment, "landmark reserves", [time for time, _ in cells], found
    )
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
