"""Where a valuation will need each formula of a policy: along its history, and from the valuation date on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints
from scaledflow.estimators.basis.entries import Entry
from scaledflow.estimators.formulas.program import value_of
from scaledflow.estimators.formulas.tree import Node, inputs_of
from scaledflow.estimators.terms.along import Stretches
from scaledflow.estimators.terms.contract import TECHNICAL_FACTOR
from scaledflow.estimators.terms.screening import Screen
from scaledflow.estimators.terms.technical import reads_technical_basis

NO_FACTOR_BELOW = 1e-8  # a balanced contract's factor starts at 0, give or take the error of its reserves
AT_TERM = 1e-9


class Needs(NamedTuple):
    past_payments: bool
    projection: bool
    factors: bool


class Stays(NamedTuple):
    """Each policy's together and in order. Shapes are (stays,); times are durations."""

    policy: Ints
    state: Ints
    target: Ints  # -1 without a jump
    start: Floats
    stop: Floats
    entered: Floats
    exercise: Floats
    is_open: Flags  # it runs up to the valuation date
    study_from: Floats
    study_to: Floats


def screen_policies(
    screen: Screen, entries: Sequence[Entry], stays: Stays, needs: Needs
) -> tuple[Floats, tuple[Ints, Floats, Floats]]:
    """Find the faults. Returns each policy's equivalence, and the policy, time and factor of each exercise."""
    contract, model = screen.contract, screen.contract.model
    own, first = np.unique(stays.policy, return_index=True)
    for tree in (tree for entry in entries for tree in entry.trees):
        screen.fixed_parts(tree, own)
    term, end = (value_of(tree, screen.policies[stays.policy]) for tree in (contract.term, contract.end))
    past = Stretches(stays.policy, stays.start, np.minimum(stays.stop, term), stays.entered)
    target = np.where(stays.stop < term - AT_TERM, stays.target, -1)
    into_scaled = (target >= 0) & model.scaled[target] & ~model.scaled[stays.state]

    solved = np.full(len(own), np.nan)
    if contract.technical_basis and reads_technical_basis(*contract.trees):
        needed = np.fmin(np.where(needs.past_payments | ~stays.is_open, stays.start, stays.stop), stays.exercise)
        since = np.minimum.reduceat(needed, first)
        solved = screen.technical_basis(Stretches(own, since, since, since))
    exercises = _exercises(screen, stays, into_scaled, term) if needs.factors else (own[:0], term[:0], term[:0])

    studied = past._replace(start=np.maximum(past.start, stays.study_from), stop=np.minimum(past.stop, stays.study_to))
    ahead = Stretches(stays.policy, stays.stop, end, stays.stop)
    is_last = np.append(stays.policy[1:] != stays.policy[:-1], True)
    projected = is_last & stays.is_open & needs.projection
    last_state = np.where(target >= 0, target, stays.state)
    present = ahead._replace(entered=np.where(last_state == stays.state, stays.entered, stays.stop))
    for state in range(len(model.states)):
        leads_there = np.array([state in model.reachable(j) for j in range(len(model.states))])
        futures = [present.some(projected & (last_state == state)), ahead.some(projected & leads_there[last_state])]
        for entry in (entry for entry in entries if state in entry.origins):
            for over in [studied.some(stays.state == state)] * entry.estimated + futures:
                screen.along(entry.possible(entry.base + entry.cell), over)
        if isinstance(contract.factor, Node) and contract.factor != TECHNICAL_FACTOR and not model.scaled[state]:
            for over in futures * any(j == state and model.scaled[k] for j, k in model.transitions):
                screen.along(contract.factor, over)
        seen = [past.some(stays.state == state)] * needs.past_payments
        seen += [ahead.some(target == state)] * (not model.transient[state])
        for line in (line for line in contract.lines if line.state == state):
            for over in seen + futures:
                screen.payment(line.payment, line.amount, over)
    return solved, exercises


def _exercises(screen: Screen, stays: Stays, exercises: Flags, term: Floats) -> tuple[Ints, Floats, Floats]:
    """One that was not observed has the time -1, and a factor that reads no clock."""
    factor, model = screen.contract.factor, screen.contract.model
    if not isinstance(factor, Node):
        return stays.policy[:0], term[:0], term[:0]
    unseen = model.scaled[stays.state] & np.isnan(stays.exercise) & (not inputs_of(factor))
    chosen = np.flatnonzero(unseen | (exercises & (stays.exercise < term)))
    time = np.nan_to_num(stays.exercise, nan=-1.0)
    chosen = chosen[(np.diff(stays.policy[chosen], prepend=-1) != 0) | (np.diff(time[chosen], prepend=0) != 0)]
    policy, time = stays.policy[chosen], time[chosen]
    found = screen.at(factor, Stretches(policy, time, time, stays.entered[chosen]))
    if factor == TECHNICAL_FACTOR:
        found[np.abs(found) < NO_FACTOR_BELOW] = 0.0
        screen.blame(
            policy[found < 0], [negative_factor(*pair) for pair in zip(found[found < 0], time[found < 0], strict=True)]
        )
    return policy, time, found


def negative_factor(factor: float, years: float) -> str:
    return (
        f"negative technical factor: it is {factor:.4g} at the exercise after {years:.4g} years, when the premiums "
        "still to come are worth more than the benefits"
    )
