"""What an estimator declares about itself."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from scaledflow.estimators.methods.estimate import Atoms, Estimate
from scaledflow.estimators.samples.sample import Sample

Trait = Literal["recorded_factor", "sizes", "late_entry", "reinstatement", "unknown_path", "shards"]
"""A feature of a portfolio, or of how it is run, that some estimator cannot take."""

Forces = Mapping[int, tuple[tuple[float, float], ...]]
"""For each state, pairs of (years in the state, force of interest a year from then on)."""


@dataclass(frozen=True)
class Options:
    """What a valuation file can say about a fit. Each estimator reads those that concern it."""

    draws: int = 1  # that `cmaj` averages over
    seed: int = 1
    epsilon: float = 0.0  # the floor under a risk set, as a share of the sample at its start
    forces: Forces = field(default_factory=dict)
    horizon: float | None = None  # years since issue; a fit warns of nothing after it


@dataclass(frozen=True)
class Estimator:
    """A way to fit a sample, under the `name` that a valuation file uses and the `title` that a report shows."""

    name: str
    title: str
    fit: Callable[[Sample, Options], Estimate]
    refuses: Mapping[Trait, str] = field(default_factory=dict)  # the reason, and the remedy
    atoms: Callable[[Sample, Options], Atoms] | None = None  # a fit that serves any contract
    jackknife: bool = False  # the standard errors of `saj` are its own
    discounts: bool = False  # the estimate carries its own interest
