"""What an estimator declares about itself."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from scaledflow.estimators.methods.estimate import Atoms, Estimate
from scaledflow.estimators.samples.sample import Sample

Trait = Literal["recorded_factor", "sizes", "late_entry", "reinstatement", "unknown_path", "shards"]
"""A feature of a portfolio, or of how it is run, that some estimator cannot take."""

Forces = Mapping[int, tuple[tuple[float, float], ...]]
"""For each state, pairs of (years in the state, force of interest from then on)."""


@dataclass(frozen=True)
class Options:
    draws: int = 1
    seed: int = 1
    epsilon: float = 0.0
    forces: Forces = field(default_factory=dict)
    horizon: float | None = None  # a fit warns of nothing after it


@dataclass(frozen=True)
class Estimator:
    name: str
    title: str
    fit: Callable[[Sample, Options], Estimate]
    refuses: Mapping[Trait, str] = field(default_factory=dict)  # the reason, and the remedy
    atoms: Callable[[Sample, Options], Atoms] | None = None  # a fit that serves any contract
    jackknife: bool = False
    discounts: bool = False  # the estimate carries its own interest
