"""Array types, the one way a loop is compiled, and the one way a result is kept."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, Generic, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.bool_]

Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""Like the built-in `map`: the caller chooses whether work runs in turn, on threads or on a cluster."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Value = TypeVar("_Value")


def compiled(function: _Function) -> _Function:
    """Compile with Numba, cached on disk. It frees the interpreter lock, so threads run side by side."""
    return _compile(function)


def compiled_bare(function: _Function) -> _Function:
    """The same for a loop that makes no array. It counts no references, which would cost more than its work."""
    return _compile(function, _nrt=False)


def _compile(function: _Function, **options: Any) -> _Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the package's folder nor the home folder can be written
        _warn_of_no_cache()
        return cast(_Function, numba.njit(**options)(function))


@cache
def _warn_of_no_cache() -> None:
    message = "Compiled loops cannot be kept, so each run compiles them. Set NUMBA_CACHE_DIR to a writable folder."
    warnings.warn(message, stacklevel=1)


class lazy(Generic[_Value]):
    """`functools.cached_property` without the lock that, on Python 3.11, lets one thread work at a time."""

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> _Value:
        if instance is None:
            return cast(_Value, self)
        value = instance.__dict__[self._compute.__name__] = self._compute(instance)
        return value
