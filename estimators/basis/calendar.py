"""Time at risk and jumps, by calendar year."""

from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled_bare

_NEAR = 1e-9


class YearEnds(NamedTuple):
    """Policies with one date of issue reach each 31 December at the same durations."""

    durations: Floats  # (dates, years + 1): the first is the end of the year before the first
    date: Ints  # (stretches,): a row of `durations`


def by_year(ends: YearEnds, start: Floats, stop: Floats, at_stop: Floats, a_year: Floats) -> tuple[Floats, Floats]:
    """The sums of some figures that fall at the stops, and of some that run from start to stop at a rate a year.

    Both are given with shape (figures, stretches), and come back with shape (figures, years).
    """
    sums = np.zeros((len(at_stop), ends.durations.shape[1] - 1)), np.zeros((len(a_year), ends.durations.shape[1] - 1))
    _add_up(ends, start, stop, at_stop, a_year, *sums)
    return sums


@compiled_bare
def _add_up(
    ends: YearEnds, start: Floats, stop: Floats, at_stop: Floats, a_year: Floats, falling: Floats, running: Floats
) -> None:
    years = falling.shape[1]
    for n in range(len(start)):
        durations = ends.durations[ends.date[n]]
        year = min(max(int(start[n] - durations[0]) - 1, 0), years)
        while year < years and stop[n] > durations[year] + _NEAR:
            time = max(min(stop[n], durations[year + 1]) - max(start[n], durations[year]), 0.0)
            for figure in range(len(a_year)):
                running[figure, year] += a_year[figure, n] * time
            for figure in range(len(at_stop) if stop[n] <= durations[year + 1] + _NEAR else 0):
                falling[figure, year] += at_stop[figure, n]
            year += 1
