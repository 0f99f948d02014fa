"""The change-of-measure estimator: policies go to a cemetery at random instead of being scaled."""

from dataclasses import replace
from functools import partial

import numpy as np

from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.draws import Purpose, uniforms
from scaledflow.estimators.methods import saj
from scaledflow.estimators.methods.estimate import Estimate, Moves
from scaledflow.estimators.methods.estimator import Estimator, Options
from scaledflow.estimators.samples.sample import Sample, Shard
from scaledflow.estimators.samples.transitions import Tally, TransitionTable

_SPARE_DRAWS = 1000


def fit(sample: Sample, options: Options) -> Estimate:
    """The mean over `draws` of the classic estimate on thinned policies.

    With M the largest factor or 1, and a uniform U for each policy, a factor other than 1 becomes M where
    M U <= factor, and else 0. That keeps its mean. Weight 0 is the cemetery, and M multiplies the payments back, so
    the scaled recursion serves as the classic one. A draw that leaves nobody says nothing, and the next replaces it.
    """
    largest = max(sample.each(_largest_factor))
    total: Floats | float = 0.0
    counted, has_weight = 0, _has_weight(sample, sample.table)
    for draw in range(options.draws + _SPARE_DRAWS):
        table = sample.tabulate(partial(_thinned, largest=largest, seed=options.seed, draw=draw))
        moves = saj.moves(table.floored(options.epsilon), sample.state, len(sample.model.states))
        is_empty = has_weight and not _has_weight(sample, table)
        total = total + np.stack([moves.left, moves.arrived, moves.hazard]) * (not is_empty)
        counted += not is_empty
        if counted == options.draws:
            break
    layer = Moves(moves.rows, *np.asarray(total) / max(counted, 1))
    warning = None if counted else "No draw of cmaj left a policy in the sample, so no mass moves; use saj."
    return Estimate(sample.start, sample.state, sample.last_observed, (layer,), warning)


def _has_weight(sample: Sample, table: TransitionTable) -> bool:
    """From issue, late entrants count too."""
    return bool(table.weight.any() if sample.from_issue else table.entering()[1])


def _largest_factor(shard: Shard) -> float:
    return float(max(shard.spells.factor.max(initial=1.0), shard.spells.factor_after.max(initial=1.0)))


def _thinned(shard: Shard, largest: float, seed: int, draw: int) -> Tally:
    spells = shard.spells
    bar = largest * uniforms(spells.policy, seed, Purpose.THINNING, draw)

    def thin(factor: Floats) -> Floats:
        return np.where(factor == 1, 1.0, largest * (bar <= factor))

    return shard.tally(replace(spells, factor=thin(spells.factor), factor_after=thin(spells.factor_after)))


CMAJ = Estimator("cmaj", "Change of measure", fit)
