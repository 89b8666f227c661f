"""A trial's cost over a whole grid, from timings at a few of its settings.

The logarithm of the cost is a Gaussian process around log n. Its covariance is a sum of parts:

    k(a, b) = 25 + sum over axes of [x_a x_b + 0.3 s(a, b)] + 0.1 product over axes of s(a, b)

Here x is an axis's logarithm, so the first part is a power law, such as n^2 or a cost in
proportion to a number of trees. The similarity s bends that law, or on an axis of words is 1 for
the same word and 0 for another. Its product lets the axes interact.
"""

from collections.abc import Sequence

import numpy as np

from ltrcsim.runner.shards import subjects_in
from ltrcsim.study.setting import Setting

_LEVEL, _POWER, _BEND, _INTERACTION = 25.0, 1.0, 0.3, 0.1


class Grid:
    """Some settings, as points between which costs can be compared."""

    def __init__(self, settings: Sequence[Setting]) -> None:
        self.log_n = np.log([subjects_in(setting) for setting in settings])
        self._numbers: list[np.ndarray] = []
        self._words: list[np.ndarray] = []
        columns = [[setting.values[axis] for setting in settings] for axis in settings[0].values]
        subjects = [subjects_in(setting) for setting in settings]
        if subjects not in columns:  # an axis may set n under another name
            columns.append(subjects)
        for column in (column for column in columns if len(set(column)) > 1):
            if all(not isinstance(value, str) and np.isfinite(value) for value in column):
                self._numbers.append(_on_a_log_scale(np.array(column, float)))
            else:
                self._words.append(np.unique(np.array(column, str), return_inverse=True)[1])

    @property
    def n_axes(self) -> int:
        return len(self._numbers) + len(self._words)

    def smallest(self) -> int:
        """The setting that is likely to cost the least."""
        return int((self.log_n + np.sum(self._numbers, axis=0)).argmin())

    def covariance(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        total = np.full((len(rows), len(columns)), _LEVEL)
        product = np.ones_like(total)
        for x in self._numbers:
            gap = (x[rows, None] - x[columns]) / np.ptp(x)
            similarity = np.exp(-2 * gap**2)
            total += _POWER * x[rows, None] * x[columns] + _BEND * similarity
            product *= similarity
        for word in self._words:
            similarity = word[rows, None] == word[columns]
            total += _BEND * similarity
            product *= similarity
        return total + _INTERACTION * product


def _on_a_log_scale(values: np.ndarray) -> np.ndarray:
    """Centred. An axis that reaches 0 is spread evenly instead."""
    if values.min() > 0:
        scaled = np.log(values)
    else:
        ranks = np.unique(values, return_inverse=True)[1]
        scaled = 2 * ranks / ranks.max()
    return scaled - (scaled.min() + scaled.max()) / 2


class Surface:
    """One method's seconds a trial, given the seconds that some trials took at some settings."""

    def __init__(self, grid: Grid, timed: np.ndarray, seconds: np.ndarray, trials: np.ndarray):
        self._grid = grid
        self._timed = timed
        noise = np.diag(self.noise(trials))
        self._precision = np.linalg.inv(grid.covariance(timed, timed) + noise)
        residual = np.log(np.maximum(seconds / trials, 1e-6)) - grid.log_n[timed]
        self._level = residual.mean()
        self._weights = self._precision @ (residual - self._level)

    @staticmethod
    def noise(trials: np.ndarray) -> np.ndarray:
        """The variance of the logarithm of a mean over so many trials."""
        return 0.05**2 + 0.2**2 / trials

    def seconds(self, at: np.ndarray) -> np.ndarray:
        residual = self._grid.covariance(at, self._timed) @ self._weights
        return np.exp(self._grid.log_n[at] + self._level + residual)

    def uncertainty(self, at: np.ndarray) -> np.ndarray:
        """The covariance of the logarithms that the timings leave."""
        shared = self._grid.covariance(at, self._timed)
        return self._grid.covariance(at, at) - shared @ self._precision @ shared.T
