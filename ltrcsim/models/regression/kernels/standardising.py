"""Centring and scaling a regression's terms."""

import numpy as np

from ltrcsim.support.compiling import kernel


@kernel
def standardise(
    values: np.ndarray, order: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows in `order`, less each column's mean and over its mean absolute deviation."""
    n, p = values.shape
    z, centre, scale = np.empty((n, p)), np.zeros(p), np.zeros(p)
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
    return z, centre, scale
