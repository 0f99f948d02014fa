"""The exponential as plain arithmetic, so that a loop over it is vectorised. The C library's takes one at a time."""

import math

import numpy as np

from scaledflow.estimators.arrays import Floats, compiled_fused

_ROUNDER = 1.5 * 2.0**52  # adding it leaves a whole number in the last bits
_LOG_2 = (6.93147180369123816490e-01, 1.90821492927058770002e-10)  # the first part times a whole number is exact
_TAYLOR = tuple((1 / math.factorial(n), 1 / math.factorial(n + 1)) for n in range(12, 1, -2))


@compiled_fused
def exponentiate(values: Floats) -> None:
    """In place, to the last bit but one: exp(x) = 2 ** k exp(x - k log 2)."""
    for n in range(len(values)):
        x = values[n]
        x = -750.0 if x < -750 else 750.0 if x > 750 else x
        rounded = x * (1 / math.log(2)) + _ROUNDER
        rest = x - (rounded - _ROUNDER) * _LOG_2[0] - (rounded - _ROUNDER) * _LOG_2[1]
        series = 0.0
        for even, odd in _TAYLOR:  # in pairs, so that half as many wait for the one before
            series = series * (rest * rest) + (even + odd * rest)
        k = np.float64(rounded).view(np.int64) - np.float64(_ROUNDER).view(np.int64)
        half, other = np.int64((1023 + (k >> 1)) << 52), np.int64((1023 + k - (k >> 1)) << 52)
        values[n] = (1 + (rest + rest * rest * series)) * half.view(np.float64) * other.view(np.float64)
