"""The log score's bins of time, and each row's log likelihood, by which forests are tuned."""

import numpy as np

from ltrcsim.survival.curves import Curves, RowCurves, product_limit_jumps, steps_from_jumps
from ltrcsim.survival.intervals import Intervals
from ltrcsim.survival.risk_sets import Rows, risk_table, time_order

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
        self.exposure = time_within(rows.start, rows.stop, self.edges)
        self.events = rows.event[:, None] * ((low < stop) & (stop <= high))
        self.null = (rows.weight @ self.events) / (rows.weight @ self.exposure)

    def rates(self, hazard: np.ndarray) -> np.ndarray:
        return np.diff(hazard).clip(0) / np.diff(self.edges)

    def mixed(self, rates: np.ndarray) -> np.ndarray:
        """With a little of the overall rates, so that no event is impossible."""
        return (1 - _NULL_SHARE) * rates + _NULL_SHARE * self.null

    def gains(self, rates: np.ndarray) -> np.ndarray:
        """Each row's log likelihood, less that under the overall rates."""
        rates = self.mixed(rates)
        gain = self.events * np.log(rates / self.null) - (rates - self.null) * self.exposure
        return gain.sum(axis=1)


def nelson_aalen(rows: Rows, times: np.ndarray) -> np.ndarray:
    """The cumulative hazard of a model with no covariates, at these times."""
    rows = rows.take(rows.weight > 0)
    table = risk_table(rows, time_order(rows))
    hazard = np.append(0, np.cumsum(table.events / table.at_risk))
    return hazard[table.time.searchsorted(times, "right")]


def time_within(start: np.ndarray, stop: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """How much of each row's (start, stop] lies between each edge and the next."""
    return np.diff(edges.clip(start[:, None], stop[:, None]))
