"""From one valuation's reserve to the next: change one thing at a time, and the steps add up."""

from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints

STEPS = (
    "opening",
    "changed terms",
    "time passing",
    "exits",
    "changes of state",
    "new business",
    "experience",
    "interest",
    "closing",
)


class Leaving(NamedTuple):
    """The policies in force at the previous date, in groups, on today's terms and the old experience and curve.

    Values are a group's reserve and tail in money, shape (groups, 2). The rest have shape (groups,).
    """

    segment: Ints
    policies: Ints
    stays: Flags  # they are in force today too
    then: Floats  # at the previous date
    aged: Floats  # at today's duration, in the same state and with the same H


class Arriving(NamedTuple):
    """The policies in force today, in groups, as they are today. Shapes and units are those of `Leaving`."""

    segment: Ints
    policies: Ints
    stayed: Flags  # they were in force at the previous date too
    on_old_experience: Floats  # and the old curve
    on_old_curve: Floats
    now: Floats


def steps(opening: Floats, old: Leaving, new: Arriving) -> Floats:
    """The policies, reserve and tail of each of `STEPS`, shape (segments, steps, 3).

    `opening` (segments, 3) is what was published. Each step is the difference of two neighbours in the chain
    opening, then, aged, on old experience, on old curve, now; so in every segment the steps add up to the closing.
    """
    moved = np.zeros((len(opening), len(STEPS), 3))

    def add(step: str, side: Leaving | Arriving, count: int, values: Floats, chosen: Flags | bool = True) -> None:
        rows = np.column_stack([count * side.policies, values])
        np.add.at(moved[:, STEPS.index(step)], side.segment, np.where(np.reshape(chosen, (-1, 1)), rows, 0.0))

    moved[:, 0], moved[:, 1] = opening, -opening
    add("changed terms", old, 1, old.then)
    add("time passing", old, 0, old.aged - old.then)
    add("exits", old, -1, -old.aged, ~old.stays)
    add("changes of state", old, -1, -old.aged, old.stays)
    add("changes of state", new, 1, new.on_old_experience, new.stayed)
    add("new business", new, 1, new.on_old_experience, ~new.stayed)
    add("experience", new, 0, new.on_old_curve - new.on_old_experience)
    add("interest", new, 0, new.now - new.on_old_curve)
    add("closing", new, 1, new.now)

    gross = np.zeros((len(opening), 2))  # two ways of adding up the same values differ by their rounding
    np.add.at(gross, old.segment, np.abs(old.then))
    moved[:, 1, 1:][np.abs(moved[:, 1, 1:]) <= 1e-12 * gross] = 0.0
    return moved + 0.0
