"""Centring and scaling a regression's terms."""

from typing import Any

import numpy as np

from ltrcsim.support.compiling import in_place, kernel_ready


def standardise(
    values: np.ndarray, order: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows in `order`, less each column's mean and over its mean absolute deviation."""
    found = np.empty(values.shape), np.zeros(values.shape[1]), np.zeros(values.shape[1])
    _fill(kernel_ready(values), order, weight, found)
    return found


@in_place
def _fill(values: np.ndarray, order: np.ndarray, weight: np.ndarray, found: Any) -> None:
    (n, p), (z, centre, scale) = values.shape, found
    total = 0.0
    for row in range(n):
        total += weight[row]
        source = values[order[row]]
        for j in range(p):
            z[row, j] = source[j] - values[0, j]  # a constant column becomes exactly 0
            centre[j] += weight[row] * z[row, j]
    for j in range(p):
        centre[j] /= total
    for row in range(n):
        for j in range(p):
            z[row, j] -= centre[j]
            scale[j] += weight[row] * abs(z[row, j])
    for j in range(p):
        centre[j] += values[0, j]
        scale[j] = scale[j] / total if scale[j] > 0 else 1.0
    for row in range(n):
        for j in range(p):
            z[row, j] /= scale[j]
