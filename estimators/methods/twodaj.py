"""The two-dimensional Aalen-Johansen estimator of Bathke and Furrer, arXiv 2408.13176."""

from dataclasses import replace

import numpy as np

from scaledflow.estimators.methods import saj, separable
from scaledflow.estimators.methods.estimate import Atoms, Estimate
from scaledflow.estimators.methods.estimator import Estimator, Options
from scaledflow.estimators.methods.instability import instability
from scaledflow.estimators.methods.pair_sweep import ClassicFit, paired_mass
from scaledflow.estimators.samples.sample import Sample, Shard
from scaledflow.estimators.samples.spells import NONE


def fit(sample: Sample, options: Options) -> Estimate:
    """The estimate with the data's own factors. Its warning covers the time up to `options.horizon`."""
    if sample.model.scaled[sample.state]:  # no exercise remains, so there is no second dimension
        return separable.fit(sample, options)
    estimate = atoms(sample, options).estimate()
    if isinstance(sample, Shard) and sample.replicate is not None:  # nobody reads a replicate's warning
        return estimate
    stable = separable.atoms(sample, options).estimate()
    return replace(estimate, warning=instability(estimate, sample.model, stable, options.horizon))


def atoms(sample: Sample, options: Options) -> Atoms:
    """One row for each jump, before any factor is applied, for a sample that starts in an unscaled state.

    A jump from an unscaled state j at t has the classic mass p_j(t-) / I_j(t-). A jump from a scaled state c at
    v, of a policy that exercised from a at u, has the mass P[a,c](u-, v-) / I[a,c](u-, v-).
    """
    assert isinstance(sample, Shard), "2daj needs every spell in one process"
    assert not sample.model.scaled[sample.state], "from a scaled state the factors are already fixed"
    model, spells, (rows, placement) = sample.model, sample.spells, sample.layout
    table, copies = sample.table.classic().floored(options.epsilon), sample.copies(spells)
    count = sample.table.entering()[0]
    share = saj.shares(table, sample.state, len(model.states), initial=count)
    mass, scaled = share[placement.exit] * copies, model.scaled[spells.state]
    if scaled.any():
        classic = ClassicFit(sample.state, count, (share * table.at_risk)[placement.exit])
        mass[scaled] = paired_mass(model, spells, sample.layout, copies, classic, options.epsilon * count)[scaled]

    jumped = (spells.target != NONE) & (spells.target != spells.state)
    exercise = jumped & ~scaled & model.scaled[spells.target]
    latest = np.cumsum(exercise) - 1  # a policy's spells are together, so for a scaled one this is its own
    jumps = np.flatnonzero(jumped)
    jumps = jumps[np.argsort(placement.exit[jumps])]
    return Atoms(
        start=sample.start,
        state=sample.state,
        states=len(model.states),
        last_observed=sample.last_observed,
        rows=rows[placement.exit[jumps]],
        mass=mass[jumps] / count,
        before=np.where(scaled, latest, NONE)[jumps],
        after=np.where(scaled | exercise, latest, NONE)[jumps],
        exercise_time=spells.stop[exercise],
        exercise_factor=spells.factor_after[exercise],
    )


TWO_DIMENSIONAL = Estimator(
    "2daj",
    "Two-dimensional Aalen-Johansen",
    fit,
    refuses={
        "recorded_factor": "it needs a factor that is a function of the time of exercise. Use saj or separable",
        "sizes": "it counts policies, and cannot weigh them by size. Use saj or separable",
        "late_entry": "its risk sets undo censoring alone, so every policy must be observed from issue. Use saj",
        "reinstatement": "it allows one exercise, and no way back from a scaled state. Use saj or separable",
        "shards": "its sweep needs every policy in one process. Run it without shards, or use separable",
    },
    atoms=atoms,
)
