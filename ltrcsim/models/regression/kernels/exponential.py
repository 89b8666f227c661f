"""The exponentials of many values at once. The C library's exp takes them one at a time."""

import math

import numpy as np

from ltrcsim.support.compiling import inner

_LARGEST = 700.0  # up to here, exp(x) and exp(-x) are ordinary floats
# log 2 in two parts. The first has so few digits that its whole multiples are exact.
_LOG_2_HEAD, _LOG_2_TAIL = 0.693145751953125, 1.4286068203094173e-06
_ROUNDER = 1.5 * 2**52  # adding it rounds to a whole number, which ends up in the lowest bits
_TAYLOR = tuple(1 / math.factorial(k) for k in range(13, -1, -1))


@inner
def exponentiate(values: np.ndarray) -> None:
    """Replace each value by its exponential, with an error of about one last binary digit."""
    ordinary = 0
    for k in range(len(values)):
        ordinary += abs(values[k]) <= _LARGEST
    if ordinary == len(values):
        for k in range(len(values)):
            values[k] = _ordinary_exp(values[k])
    else:
        for k in range(len(values)):
            values[k] = math.exp(values[k])


@inner
def _ordinary_exp(x: float) -> float:
    """exp(x) = 2^k exp(r), where k is whole and r = x - k log 2 is small enough for a series."""
    rounded = x * (1 / math.log(2)) + _ROUNDER
    k = rounded - _ROUNDER
    r = (x - k * _LOG_2_HEAD) - k * _LOG_2_TAIL
    series = 0.0
    for coefficient in _TAYLOR:
        series = series * r + coefficient
    exponent = (np.float64(rounded).view(np.int64) + 1023) << 52
    return series * np.int64(exponent).view(np.float64)
