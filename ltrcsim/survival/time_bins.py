"""The likelihoods behind the log score: on bins of time, and of intervals."""

from typing import Any

import numpy as np

from ltrcsim.survival.curves import Curves, RowCurves, product_limit_jumps, steps_from_jumps
from ltrcsim.survival.intervals import Intervals
from ltrcsim.survival.risk_sets import Rows

_BINS = 10
_NULL_SHARE = 0.01


class IntervalChances:
    """An exact time stands for its bin, since a curve of steps gives it no chance."""

    def __init__(self, rows: Rows, left: np.ndarray, end: float = np.inf) -> None:
        edges, died = TimeBins(rows, end).edges, (rows.event > 0) & (rows.stop <= end)
        after = edges.searchsorted(rows.stop).clip(1, len(edges) - 1)
        is_exact = died & (left == rows.stop)
        left = np.where(is_exact, edges[after - 1], np.minimum(left, end)).clip(rows.start)
        right = np.where(died, np.where(is_exact, edges[after], rows.stop), left)
        counted = (right > rows.start) & (rows.weight > 0)
        self.died, self._left, self._right, self._counted = died, left, right, counted
        seen = rows._replace(stop=right, event=1.0 * died).take(counted)
        table = Intervals(seen, left[counted]).risk_table()
        steps = steps_from_jumps(table.time, product_limit_jumps(table))
        pooled = Curves(steps, np.zeros(len(left), int), np.ones(len(left)), rows.start)
        self._null = self._chances(pooled).clip(1e-300)

    def gains(self, curves: RowCurves) -> np.ndarray:
        """Each row's log chance, less Turnbull's. The curves begin at the rows' starts."""
        ratios = np.where(self._counted, self._chances(curves) / self._null, 1)
        return np.log((1 - _NULL_SHARE) * ratios + _NULL_SHARE)

    def _chances(self, curves: RowCurves) -> np.ndarray:
        after = self.died * curves.survival_at(self._right.copy())
        return curves.survival_at(self._left.copy()) - after


class TimeBins:
    """Each row's events and time at risk in about ten bins, and each bin's overall rate."""

    def __init__(self, rows: Rows, end: float = np.inf) -> None:
        died = (rows.event * rows.weight > 0) & (rows.stop <= end)
        shares = np.arange(1, _BINS + 1) / _BINS
        ends = np.quantile(
            rows.stop[died], shares, weights=rows.weight[died], method="inverted_cdf"
        )
        self.edges = np.unique([rows.start[rows.weight > 0].min(), *ends])
        low, high, stop = self.edges[:-1], self.edges[1:], rows.stop[:, None]
        self.exposure = (np.minimum(stop, high) - np.maximum(rows.start[:, None], low)).clip(0)
        self.events = rows.event[:, None] * ((low < stop) & (stop <= high))
        self.null = (rows.weight @ self.events) / (rows.weight @ self.exposure)

    def rates(self, hazard: np.ndarray) -> np.ndarray:
        return np.diff(hazard).clip(0) / np.diff(self.edges)

    def score(self, rates: np.ndarray, weight: np.ndarray, rows: Any = slice(None)) -> float:
        """The score of some `rows`, against the overall rates of all."""
        events = weight @ self.events[rows].sum(axis=1)
        return float(weight @ self.gains(rates, rows) / events) if events else np.nan

    def gains(self, rates: np.ndarray, rows: Any = slice(None)) -> np.ndarray:
        """Each row's log likelihood, less that under the overall rates."""
        rates = (1 - _NULL_SHARE) * rates + _NULL_SHARE * self.null
        gain = (
            self.events[rows] * np.log(rates / self.null)
            - (rates - self.null) * self.exposure[rows]
        )
        return gain.sum(axis=1)
