"""The estimators and the ways of valuing that the settings ask for."""

from collections.abc import Callable
from functools import cache

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import blamed_on
from scaledflow.assets.engine.run import Run
from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.errors import InputError, nearest
from scaledflow.estimators.methods.estimator import Estimator, Options
from scaledflow.estimators.methods.registry import ESTIMATORS
from scaledflow.estimators.reserves.cash_flows import UNDISCOUNTED
from scaledflow.estimators.reserves.valuer import Valuer


def uses_jackknife(run: Run, estimator: Estimator) -> bool:
    """The jackknife's derivatives are those of the estimator without a floor."""
    return estimator.jackknife and run.settings.valuation.standard_errors and not run.settings.valuation.epsilon


def values_in_force(settings: Settings) -> bool:
    """At landmarks. With a basis they are projected instead."""
    return settings.valuation.in_force and not settings.basis


def has_estimators(settings: Settings) -> bool:
    return bool(settings.valuation.estimators)


def fit_settings(settings: Settings) -> object:
    section = settings.valuation
    return section.estimators, section.draws, section.seed, section.epsilon, settings.forward, section.horizon


def estimators(run: Run) -> list[Estimator]:
    for name in run.settings.valuation.estimators:
        if name not in ESTIMATORS:
            raise InputError(f"valuation.estimators: unknown estimator '{name}'. {nearest(name, ESTIMATORS)}")
    return [ESTIMATORS[name] for name in run.settings.valuation.estimators]


def options(run: Run) -> Options:
    section, given = run.settings.valuation, run.settings.forward.force
    with blamed_on("forward.force"):
        forces = {run.model.index(state): tuple((p.after, p.force) for p in pieces) for state, pieces in given.items()}
    return Options(section.draws, section.seed, section.epsilon, forces, horizon=section.horizon)


def how_valued(settings: Settings) -> object:
    section = settings.valuation
    return section.shifts, section.tail, section.standard_errors, section.bootstrap, section.thin


def shifts(run: Run) -> list[float]:
    """No shift first."""
    return list(dict.fromkeys([0.0, *run.settings.valuation.shifts]))


def valuer(run: Run, estimator: Estimator, contract: Contract, spot: Curve) -> Valuer:
    section, base = run.settings.valuation, UNDISCOUNTED if estimator.discounts else spot
    curves = [base.shifted(shift) for shift in shifts(run)]
    uncertainty = uses_jackknife(run, estimator), section.bootstrap, run.map
    return Valuer(estimator, options(run), contract, curves, section.horizon, *uncertainty, section.thin)


def valuers(run: Run, spot: Curve) -> Callable[[str, Contract], Valuer]:
    """By the estimator's name. Segments with one contract share a valuer, and so what it has worked out."""
    return cache(lambda name, contract: valuer(run, ESTIMATORS[name], contract, spot))
