"""The state graph."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scaledflow.estimators.arrays import Flags
from scaledflow.estimators.errors import InputError, nearest

END_OF_TERM = "end of term"


@dataclass(frozen=True)
class Model:
    """States, numbered from the initial state 0, and the jumps allowed between them."""

    states: tuple[str, ...]
    transitions: tuple[tuple[int, int], ...]
    scaled_states: tuple[int, ...] = ()
    term_state: int | None = None  # where a policy goes at its term; no transition leads there

    @classmethod
    def of(cls, initial: str, transitions: Mapping[str, Sequence[str]], scaled_states: Sequence[str] = ()) -> "Model":
        """Build from names. A state with no transitions out is absorbing."""
        if not transitions.get(initial):
            raise InputError(f"The initial state '{initial}' has no transitions. {nearest(initial, transitions)}")
        targets = [target for listed in transitions.values() for target in listed]
        states = tuple(dict.fromkeys([initial, *transitions, *targets]))
        pairs = [(states.index(j), states.index(k)) for j, listed in transitions.items() for k in listed]
        for j, k in pairs:
            if j == k:
                raise InputError(f"'{states[j]}' has a transition to itself. Remove it: a change of factor needs none.")
        graph = cls(states, tuple(dict.fromkeys(pairs)))
        scaled = tuple(graph.index(state) for state in scaled_states)
        if 0 in scaled:
            raise InputError(f"The initial state '{initial}' cannot be scaled. Remove it from scaled_states.")
        return cls(states, graph.transitions, scaled)

    def with_term(self) -> "Model":
        """With one more absorbing state, for the policies that have reached their term."""
        if END_OF_TERM in self.states:
            raise InputError(f"'{END_OF_TERM}' is where a policy goes at its term. Give your state another name.")
        return replace(self, states=(*self.states, END_OF_TERM), term_state=len(self.states))

    def index(self, state: str) -> int:
        if state not in self.states:
            raise InputError(f"Unknown state '{state}'. {nearest(state, self.states)}")
        return self.states.index(state)

    @cached_property
    def transient(self) -> Flags:
        return np.isin(np.arange(len(self.states)), [j for j, _ in self.transitions])

    @cached_property
    def scaled(self) -> Flags:
        return np.isin(np.arange(len(self.states)), self.scaled_states)

    def reachable(self, state: int) -> set[int]:
        """The states that one jump or more can lead to."""
        found: set[int] = set()
        front = {state}
        while front:
            front = {k for j, k in self.transitions if j in front} - found
            found |= front
        return found
