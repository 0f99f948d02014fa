"""Reserves at landmarks, where each policy has its own terms."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scaledflow.estimators.model_free.holders import Holders
from scaledflow.estimators.model_free.scattered import Scattered
from scaledflow.estimators.model_free.view import ModelFreeView
from scaledflow.estimators.reserves.jackknife import Z_95
from scaledflow.estimators.reserves.valuer import LandmarkReserve, Valuer
from scaledflow.estimators.terms.contract import LUMP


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
    if not bare.policies and bare.flows.horizon == sample.start and not _shares_a_sum(holders):
        nothing = np.zeros((1, len(valuer.curves), len(holders.payer.contract.payments)))
        return replace(bare, flows=replace(bare.flows, accumulated=nothing, due=0.0))
    view = ModelFreeView(holders, bare.flows.grid, valuer.curves, valuer.map)
    accumulated, due, se = view.reserve() if valuer.jackknife and bare.policies else view.flows()
    flows = replace(bare.flows, accumulated=accumulated, due=due)
    value = float(flows.reserve[0])
    return replace(bare, flows=flows, se=se, lower=value - Z_95 * se, upper=value + Z_95 * se)


def _shares_a_sum(holders: Holders | Scattered) -> bool:
    """Such a sum can be due at a landmark that has nobody."""
    lines, state = holders.payer.lines, holders.sample.state
    return any(lines.kind[line] == LUMP and lines.state[line] == state for line in holders.shared_lines)
