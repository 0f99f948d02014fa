"""Array types, the ways a loop is compiled, and the one way a result is kept."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from scaledflow.estimators.compiling import AsOneProgram, InnerLoop, compile_loop

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.bool_]

Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""Like the built-in `map`: the caller chooses whether work runs in turn, on threads or on a cluster."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Value = TypeVar("_Value")


def compiled(function: _Function) -> _Function:
    """Compile with Numba, cached on disk. It frees the interpreter lock, so threads run side by side."""
    return cast(_Function, compile_loop(function))


def compiled_bare(function: _Function) -> _Function:
    """The same for a loop that makes no array. It counts no references, which would cost more than its work."""
    return cast(_Function, compile_loop(function, _nrt=False))


def compiled_whole(function: _Function) -> _Function:
    """As `compiled_bare`, for a kernel that Python calls, and that calls many loops for each policy."""
    return cast(_Function, compile_loop(function, _nrt=False, pipeline_class=AsOneProgram))


def compiled_fused(function: _Function) -> _Function:
    """As `compiled_bare`, and a product and a sum may be one instruction, rounded once."""
    return cast(_Function, compile_loop(function, _nrt=False, fastmath={"contract"}))


def compiled_inner(function: _Function) -> _Function:
    """As `compiled_fused`, for a loop that Python never calls."""
    return cast(_Function, InnerLoop(function, fastmath={"contract"}))


def compiled_sum(function: _Function) -> _Function:
    """As `compiled_fused`, and terms may be added in another order. On one machine that is always the same order."""
    return cast(_Function, compile_loop(function, _nrt=False, fastmath={"contract", "reassoc"}))


def occurring(places: Ints) -> Ints:
    """As `np.unique`, and far quicker, for places in some array."""
    return np.flatnonzero(np.bincount(places))


class lazy(Generic[_Value]):
    """`functools.cached_property` without the lock that, on Python 3.11, lets one thread work at a time."""

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> _Value:
        if instance is None:
            return cast(_Value, self)
        value = instance.__dict__[self._compute.__name__] = self._compute(instance)
        return value
