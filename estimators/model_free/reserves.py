"""Reserves at landmarks, where each policy has its own terms."""

from dataclasses import replace

from scaledflow.estimators.model_free.holders import Holders
from scaledflow.estimators.model_free.view import ModelFreeView
from scaledflow.estimators.reserves.jackknife import Z_95
from scaledflow.estimators.reserves.valuer import LandmarkReserve, Valuer


def own_reserve(holders: Holders, valuer: Valuer) -> LandmarkReserve:
    """For each unit of H at the sample's start. The valuer gives the horizon and the masses, so needs no payments."""
    sample = holders.sample
    bare = valuer.reserve(sample, valuer.estimator.fit(sample, valuer.options))
    view = ModelFreeView(holders, bare.flows.grid, valuer.curves, valuer.map)
    accumulated, due, se = view.reserve() if valuer.jackknife and bare.policies else view.flows()
    flows = replace(bare.flows, accumulated=accumulated, due=due)
    value = float(flows.reserve[0])
    return replace(bare, flows=flows, se=se, lower=value - Z_95 * se, upper=value + Z_95 * se)
