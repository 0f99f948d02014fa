"""Landmark reserves as columns, and what to distrust in them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from scaledflow.assets.engine.run import Run
from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.reserves.at_risk import ThinSpot
from scaledflow.estimators.reserves.valuer import LandmarkReserve

NO_MASS = 1e-12


def has_tail(run: Run) -> bool:
    return run.settings.valuation.tail == "technical"


def figures(run: Run, contract: Contract, found: list[LandmarkReserve]) -> dict[str, Any]:
    """The columns that describe some reserves."""
    return {
        "policies": [reserve.policies for reserve in found],
        "horizon": [reserve.flows.horizon for reserve in found],
        "reserve": [reserve.flows.reserve[0] for reserve in found],
        "se": [reserve.se for reserve in found],
        "lower": [reserve.lower for reserve in found],
        "upper": [reserve.upper for reserve in found],
        "due": [reserve.flows.due for reserve in found],
        "tail": [reserve.flows.tail[0] if has_tail(run) else 0.0 for reserve in found],
        "mass_at_horizon": [reserve.left for reserve in found],
        "stops_short": [stops_short(reserve, contract) for reserve in found],
    }


def warn_of_blind_spots(
    run: Run, check: str, segment: str, what: str, found: Iterable[tuple[float, float]], stake: float | None = None
) -> None:
    """`found` holds each reserve's unobserved mass and its time."""
    if blind := [(mass, time) for mass, time in found if mass]:
        most, time = max(blind)
        message = (
            f"In {len(blind)} of the {what}, some policies are expected in a state with nobody at risk to learn from, "
            f"and so never leave it: up to {100 * most:.3g}% in that at {time:.4g} years; "
            "shorten the horizon or pool segments."
        )
        run.warn(check, message, segment, stake)


def tail_leaves_out_jumps(run: Run, contract: Contract) -> bool:
    return has_tail(run) and bool(contract.left_out_of_tail)


def warn_of_left_out_jumps(
    run: Run, check: str, segment: str, contract: Contract, horizons: Floats, mass: Floats, stake: float | None = None
) -> None:
    """Of the jumps that the tail lacks, those that the `mass` (reserves, states) at some horizon could still make."""
    model, held = run.model, np.abs(mass) > NO_MASS
    jumps = [
        f"{model.states[j]} to {model.states[k]}"
        for (j, k), until in contract.left_out_of_tail.items()
        if any(j == i or j in model.reachable(int(i)) for i in np.flatnonzero(held[horizons < until].any(axis=0)))
    ]
    if jumps:
        unnamed = contract.technical_basis and contract.technical_basis.death_state is None
        message = (
            f"The tail keeps each policy in its state until it dies, and so leaves out the jumps {', '.join(jumps)}; "
            f"{'name the death_state under [technical_basis], or ' if unnamed else ''}value them on a [[basis]]."
        )
        run.warn(check, message, segment, stake)


def thin_spot_in_words(run: Run, spot: ThinSpot) -> str:
    who = "1 policy at risk" if spot.policies == 1 else f"each of {spot.policies} policies at risk"
    return f"at {spot.time:.4g} years {who} in '{run.model.states[spot.state]}' carries {spot.mass:.0%} of the total"


def still_paid(reserve: LandmarkReserve, contract: Contract) -> float:
    """The scaled mass at the horizon that the contract would still pay."""
    horizon = reserve.flows.horizon
    held = zip(reserve.flows.occupation[-1].tolist(), contract.in_force_until.tolist(), strict=True)
    return sum((abs(mass) for mass, until in held if horizon < min(until, contract.term)), 0.0)


def stops_short(reserve: LandmarkReserve, contract: Contract) -> bool:
    return still_paid(reserve, contract) > NO_MASS
