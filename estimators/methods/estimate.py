"""What every estimator returns: the scaled mass that moves between states over time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled
from scaledflow.estimators.samples.rows import RowArrays, Rows
from scaledflow.estimators.samples.spells import NONE
from scaledflow.estimators.samples.transitions import moment_end


@dataclass(frozen=True)
class Moves:
    """Mass that leaves each row's origin, and mass that arrives in its target. Shapes are (rows,).

    Between rows the mass stands still, or fades as exp(-force * years since the start): it is stored
    without that fading. `hazard` is each row's increment of the scaled cumulative hazard.
    """

    rows: Rows
    left: Floats
    arrived: Floats
    hazard: Floats
    initial: float = 1.0
    force: float = 0.0


@dataclass(frozen=True)
class Estimate:
    """Mass 1 starts in a state at a time, and moves. Times are years since issue.

    The scaled occupation p_j(t) is what started in j, plus what arrived there by t, less what left, summed over the
    layers with each one's fading. Only `forward` needs more than one layer.
    """

    start: float
    state: int
    last_observed: float
    layers: tuple[Moves, ...]
    warning: str | None = None

    def final_mass(self, states: int) -> Floats:
        """The scaled occupation after the last move, shape (states,)."""
        total = np.zeros(states)
        for moves in self.layers:
            mass = start_mass(states, self.state, moves.initial)
            _apply(moves.rows.origin, moves.rows.target, moves.left, moves.arrived, mass)
            total += mass[:-1] * np.exp(-moves.force * (self.last_observed - self.start))
        return total

    def first_negative(self, states: int, until: float) -> tuple[float, int] | None:
        """When and in which state the scaled occupation of a single layer first falls below zero."""
        (moves,) = self.layers
        rows, mass = moves.rows, start_mass(states, self.state, moves.initial)
        row, state = _first_negative(rows.time, rows.origin, rows.target, moves.left, moves.arrived, mass)
        return (float(rows.time[row]), state) if row != NONE and rows.time[row] <= until else None

    def hazards(self, grid: Floats, states: int) -> Floats:
        """Cumulative scaled hazards at the rising times of `grid`, shape (grid, from, to).

        The diagonal holds the growth of H within a state.
        """
        cells = np.zeros((len(grid), states + 1, states + 1))
        for moves in self.layers:
            add_by_cell(moves.rows.time, moves.rows.origin, moves.rows.target, moves.hazard, grid, cells)
        return np.cumsum(cells[:, :-1, :-1], axis=0)


@dataclass(frozen=True)
class Atoms:
    """A fit that knows nothing of the contract: unscaled mass for each row, and whose factor will scale it.

    `before` and `after` point into the exercises, or are NONE for a factor of 1. Rows are in order of moment.
    """

    start: float
    state: int
    states: int
    last_observed: float
    rows: Rows
    mass: Floats  # (rows,), as are `before` and `after`
    before: Ints
    after: Ints
    exercise_time: Floats  # (exercises,): years since issue
    exercise_factor: Floats  # as in the data that were fitted

    def estimate(self, factor: Callable[[Floats], Floats] | None = None) -> Estimate:
        """Scale the mass by the data's own factors, or by any other function of the time of exercise.

        A row takes mass * factor[before] from its origin, and gives mass * factor[after] to its target. `factor` maps
        years since issue to factors, both of shape (exercises,).
        """
        factors = np.append(self.exercise_factor if factor is None else factor(self.exercise_time), 1.0)
        left, arrived = self.mass * factors[self.before], self.mass * factors[self.after]
        moves = with_implied_hazards(self.rows, left, arrived, self.state, self.states)
        return Estimate(self.start, self.state, self.last_observed, (moves,))


def with_implied_hazards(rows: Rows, left: Floats, arrived: Floats, state: int, states: int) -> Moves:
    """Moves for an estimator that finds mass first: a row's hazard is arrived / p_j(t-), for its origin j.

    `left` and `arrived` have shape (rows,), and p starts at 1 in `state`. Within a state, arrived - left counts.
    """
    hazard = np.zeros(len(rows))
    _imply(rows.arrays, left, arrived, start_mass(states, state, 1.0), hazard)
    return Moves(rows, left, arrived, hazard)


def start_mass(states: int, state: int, initial: float) -> Floats:
    """p at the start, shape (states + 1,). NONE falls in the spare last place, which saves every loop a branch."""
    mass = np.zeros(states + 1)
    mass[state] = initial
    return mass


@compiled
def less(mass: float, left: float) -> float:
    """Mass less what left it, with no rounding dust where all of it left."""
    rest = mass - left
    return rest if abs(rest) > 1e-14 * abs(left) else 0.0


@compiled
def add_by_cell(time: Floats, origin: Ints, target: Ints, value: Floats, grid: Floats, cells: Floats) -> None:
    """Add each row's value to `cells` (grid, states + 1, states + 1), at the first grid time not before it."""
    g = 0
    for r in range(len(time)):
        while g < len(grid) and grid[g] < time[r]:
            g += 1
        if g == len(grid):
            return
        cells[g, origin[r], target[r]] += value[r]


@compiled
def _apply(origin: Ints, target: Ints, left: Floats, arrived: Floats, mass: Floats) -> None:
    for r in range(len(origin)):
        mass[origin[r]] = less(mass[origin[r]], left[r])
        mass[target[r]] += arrived[r]


@compiled
def _first_negative(
    time: Floats, origin: Ints, target: Ints, left: Floats, arrived: Floats, mass: Floats
) -> tuple[int, int]:
    for r in range(len(time)):
        mass[origin[r]] -= left[r]
        mass[target[r]] += arrived[r]
        if r + 1 == len(time) or time[r + 1] != time[r]:
            for j in range(len(mass) - 1):
                if mass[j] < -1e-9:
                    return r, j
    return NONE, NONE


@compiled
def _imply(rows: RowArrays, left: Floats, arrived: Floats, mass: Floats, hazard: Floats) -> None:
    time, step, origin, target = rows
    start = 0
    while start < len(time):
        end = moment_end(time, step, start)
        for r in range(start, end):
            if mass[origin[r]] > 0:
                hazard[r] = (arrived[r] - left[r] * (origin[r] == target[r])) / mass[origin[r]]
        for r in range(start, end):
            mass[origin[r]] = less(mass[origin[r]], left[r])
            mass[target[r]] += arrived[r]
        start = end
