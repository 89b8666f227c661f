"""Scaling and adding vectors in place, where an array expression would allocate."""

import numpy as np

from ltrcsim.support.compiling import inner


@inner
def add_scaled(total: np.ndarray, values: np.ndarray, scale: float) -> None:
    for j in range(len(total)):
        total[j] += scale * values[j]


@inner
def set_scaled(target: np.ndarray, values: np.ndarray, scale: float) -> None:
    for j in range(len(target)):
        target[j] = scale * values[j]
