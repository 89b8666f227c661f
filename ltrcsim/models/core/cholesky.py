"""Solving a symmetric system that may be singular."""

import math

import numpy as np

from ltrcsim.support.compiling import in_place, inner, kernel


@inner
def cholesky(
    matrix: np.ndarray, floor: np.ndarray, factor: np.ndarray, singular: np.ndarray
) -> None:
    """The lower factor. A term whose pivot is at most its `floor` gets a column of zeros."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = 0.0 if singular[j] else rest / factor[j, j]
            else:
                singular[i] = not rest > floor[i]
                factor[i, i] = 0.0 if singular[i] else math.sqrt(rest)


@inner
def solve(factor: np.ndarray, gradient: np.ndarray, step: np.ndarray) -> None:
    for i in range(len(step)):
        rest = gradient[i]
        for k in range(i):
            rest -= factor[i, k] * step[k]
        step[i] = rest / factor[i, i] if factor[i, i] > 0 else 0.0
    for i in range(len(step) - 1, -1, -1):
        rest = step[i]
        for k in range(i + 1, len(step)):
            rest -= factor[k, i] * step[k]
        step[i] = rest / factor[i, i] if factor[i, i] > 0 else 0.0


@kernel
def guarded_factor(matrix: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """As `cholesky`, for Python."""
    factor = np.zeros(matrix.shape)
    cholesky(matrix, floor, factor, np.empty(len(floor), np.bool_))
    return factor


@kernel
def solved(factor: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """As `solve`, for Python."""
    step = np.empty(len(gradient))
    solve(factor, gradient, step)
    return step


def inverse_from(factor: np.ndarray) -> np.ndarray:
    """The inverse of the matrix that has this factor, with NaN for each singular term."""
    invert(factor, inverse := np.empty(factor.shape))
    return inverse


@in_place
def invert(factor: np.ndarray, inverse: np.ndarray) -> None:
    for i in range(len(factor)):
        line = inverse[i]
        for j in range(len(line)):
            line[j] = i == j
        solve(factor, line, line)
        for j in range(i + 1):  # exactly symmetric
            line[j] = inverse[j, i] if factor[i, i] > 0 and factor[j, j] > 0 else np.nan
            inverse[j, i] = line[j]
