"""The separable estimator: the classic estimator's weights, applied to each policy's own H."""

from dataclasses import replace

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints
from scaledflow.estimators.methods import saj
from scaledflow.estimators.methods.estimate import Atoms, Estimate, with_implied_hazards
from scaledflow.estimators.methods.estimator import Estimator, Options
from scaledflow.estimators.model import Model
from scaledflow.estimators.samples.sample import Sample, Shard
from scaledflow.estimators.samples.spells import NONE, Spells


def fit(sample: Sample, options: Options) -> Estimate:
    """A jump out of j at t gets w = p_j(t-) / (number at risk in j). It takes w h from j and gives w h' to k.

    Here p is the classic estimate, and h and h' are over the sample's mean H at its start. Nothing keeps the scaled
    occupation from falling below 0, so the estimate warns if it does.
    """
    table, share = sample.table, _shares(sample, options)
    left, arrived = share * table.weight, share * table.weight_after
    moves = with_implied_hazards(table.rows, left, arrived, sample.state, len(sample.model.states))
    estimate = Estimate(sample.start, sample.state, sample.last_observed, (moves,))
    negative = estimate.first_negative(len(sample.model.states), options.horizon or sample.last_observed)
    if negative is None:
        return estimate
    warning = (
        f"With separable weights the scaled occupation of '{sample.model.states[negative[1]]}' turns negative at "
        f"{negative[0]:.4g} years, where few are left at risk; end the horizon before then, or use saj."
    )
    return replace(estimate, warning=warning)


def atoms(sample: Sample, options: Options) -> Atoms:
    """The same fit from issue before any factor is applied: one row for each jump, of mass w * size / mean size."""
    assert isinstance(sample, Shard), "atoms need every spell in one process"
    spells, (rows, placement) = sample.spells, sample.layout
    exercises, before, after = _exercises(spells, sample.model)
    jumps = np.flatnonzero(spells.target != NONE)
    jumps = jumps[np.argsort(placement.exit[jumps], kind="stable")]
    row = placement.exit[jumps]
    return Atoms(
        start=sample.start,
        state=sample.state,
        states=len(sample.model.states),
        last_observed=sample.last_observed,
        rows=rows[row],
        mass=_shares(sample, options)[row] * (spells.size * sample.copies(spells))[jumps],
        before=before[jumps],
        after=after[jumps],
        exercise_time=spells.stop[exercises],
        exercise_factor=spells.factor_after[exercises],
    )


def _shares(sample: Sample, options: Options) -> Floats:
    """The classic shares, per unit of the sample's mean H at its start."""
    count, weight = sample.table.entering()
    share = saj.shares(sample.table.classic().floored(options.epsilon), sample.state, len(sample.model.states))
    return share * (count / weight if weight else 0.0)


def _exercises(spells: Spells, model: Model) -> tuple[Ints, Ints, Ints]:
    """The spells that end in an exercise, and the exercise that scales each spell before and after its jump."""
    scaled, into_scaled = model.scaled[spells.state], model.scaled[spells.target] & (spells.target != NONE)
    exercise = into_scaled & ~scaled
    latest = np.cumsum(exercise) - 1
    stays_scaled = into_scaled | (scaled & ~model.transient[spells.target])
    return np.flatnonzero(exercise), np.where(scaled, latest, NONE), np.where(stays_scaled, latest, NONE)


SEPARABLE = Estimator(
    "separable",
    "Separable",
    fit,
    refuses={"late_entry": "its weights undo censoring alone, so every policy must be observed from issue. Use saj"},
    atoms=atoms,
)
