"""Reserves at landmarks, where each policy has its own terms."""

from collections.abc import Sequence
from dataclasses import replace

from scaledflow.estimators.model_free.holders import Holders
from scaledflow.estimators.model_free.scattered import Scattered
from scaledflow.estimators.model_free.view import ModelFreeView
from scaledflow.estimators.reserves.jackknife import Z_95
from scaledflow.estimators.reserves.valuer import LandmarkReserve, Valuer


def own_reserves(
    everybody: Holders | Scattered, valuer: Valuer, landmarks: Sequence[tuple[float, int]]
) -> tuple[list[LandmarkReserve], list[bool]]:
    """At each time and state, with whether it stops short of the contracts' end."""
    found, short = [], []
    for time, state in landmarks:
        members = everybody.landmark(time, state)
        found.append(reserve := own_reserve(members, valuer))
        short.append(members.stops_short(reserve.flows.horizon, reserve.left))
    return found, short


def own_reserve(holders: Holders | Scattered, valuer: Valuer) -> LandmarkReserve:
    """For each unit of H at the sample's start. The valuer gives the horizon and the masses, so needs no payments."""
    sample = holders.sample
    bare = valuer.reserve(sample, valuer.estimator.fit(sample, valuer.options))
    view = ModelFreeView(holders, bare.flows.grid, valuer.curves, valuer.map)
    accumulated, due, se = view.reserve() if valuer.jackknife and bare.policies else view.flows()
    flows = replace(bare.flows, accumulated=accumulated, due=due)
    value = float(flows.reserve[0])
    return replace(bare, flows=flows, se=se, lower=value - Z_95 * se, upper=value + Z_95 * se)
