"""Landmark reserves as columns, and what to distrust in them."""

from typing import Any

import numpy as np

from scaledflow.assets.engine.run import Run
from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.reserves.valuer import LandmarkReserve


def figures(run: Run, contract: Contract, found: list[LandmarkReserve]) -> dict[str, Any]:
    """The columns that describe some reserves."""
    closed = run.settings.valuation.tail == "technical"
    return {
        "policies": [reserve.policies for reserve in found],
        "horizon": [reserve.flows.horizon for reserve in found],
        "reserve": [reserve.flows.reserve[0] for reserve in found],
        "se": [reserve.se for reserve in found],
        "lower": [reserve.lower for reserve in found],
        "upper": [reserve.upper for reserve in found],
        "due": [reserve.flows.due for reserve in found],
        "tail": [reserve.flows.tail[0] if closed else 0.0 for reserve in found],
        "mass_at_horizon": [reserve.left for reserve in found],
        "stops_short": [stops_short(reserve, contract) for reserve in found],
    }


def warn_of_blind_spots(
    run: Run, check: str, segment: str, what: str, times: list[float], found: list[LandmarkReserve]
) -> None:
    blind = [(reserve.unobserved, time) for time, reserve in zip(times, found, strict=True) if reserve.unobserved]
    if blind:
        most, time = max(blind)
        message = (
            f"In {len(blind)} of the {what}, mass sat in a state with nobody at risk and so never left it, up to "
            f"{100 * most:.3g}% in that at {time:.4g} years; shorten the horizon or pool segments."
        )
        run.warn(check, message, segment)


def stops_short(reserve: LandmarkReserve, contract: Contract) -> bool:
    """Mass is left at the horizon where the contract would still pay it."""
    paying = contract.model.transient.copy()
    paying[[j for payment in contract.payments for j in payment.states]] = True
    left = np.abs(reserve.flows.occupation[-1]) @ paying
    return bool(left > 1e-12 and reserve.flows.horizon < contract.term)
