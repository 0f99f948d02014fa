"""Array types, and the one way a loop is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile with Numba, cached on disk. It frees the interpreter lock, so threads run side by side."""
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
