"""Scoring each training row by the trees whose bags lack it."""

from collections.abc import Callable

import numpy as np

from ltrcsim.models.forests.bags import Bagged
from ltrcsim.survival.curves import RowCurves
from ltrcsim.survival.time_bins import IntervalChances, TimeBins

_ENTRY_GROUPS = 20


class OutOfBag:
    def __init__(self, bagged: Bagged) -> None:
        self._bagged, self._bins = bagged, TimeBins(bagged.rows)
        self._chances = None if bagged.left is None else IntervalChances(bagged.rows, bagged.left)

    def score(self, curves: RowCurves) -> float:
        """The log score of the training rows' out-of-bag curves."""
        rows, gains = self._bagged.rows, self._gains(curves)
        weight = rows.weight * ~np.isnan(gains)
        events = weight @ rows.event
        return float(weight @ np.nan_to_num(gains) / events) if events else np.nan

    def importances(
        self,
        curves_for: Callable[[np.ndarray], RowCurves],
        n_repeats: int,
        rng: np.random.Generator,
        announce: Callable[[int], None],
    ) -> list[dict[str, float]]:
        """Each covariate's loss of score when it is shuffled, with that loss's sd and se."""
        rows, original = self._bagged.rows, self._bagged.values
        before = self._gains(curves_for(original))
        weight = rows.weight * ~np.isnan(before)
        events, values, found = weight * rows.event, original.copy(), []
        entry_group = _entry_groups(rows.start)
        for j in range(values.shape[1]):
            announce(j)
            losses = np.empty((n_repeats, len(values)))
            for loss in losses:
                values[:, j] = original[_shuffled_within(entry_group, rng), j]
                loss[:] = weight * np.nan_to_num(before - self._gains(curves_for(values)))
            values[:, j] = original[:, j]
            totals = losses.sum(axis=1) / events.sum()
            residuals = losses.mean(axis=0) - totals.mean() * events
            se = np.linalg.norm(np.bincount(self._bagged.subject, residuals)) / events.sum()
            found.append({"importance": totals.mean(), "sd": totals.std(ddof=1), "se": se})
        return found

    def _gains(self, curves: RowCurves) -> np.ndarray:
        """Each row's part of the log score; NaN for a row that is in every bag."""
        if self._chances is not None:
            return self._chances.gains(curves.conditional(self._bagged.rows.start))
        return self._bins.gains(self._bins.rates(-curves.log_survival(self._bins.edges)))


def _entry_groups(start: np.ndarray) -> np.ndarray:
    """Rows that start at about the same time.

    A covariate that goes with the entry, such as age on the age scale, is shuffled only among
    them. Otherwise a row would be scored by leaves that have nobody at risk in its own time.
    """
    edges = np.quantile(start, np.arange(1, _ENTRY_GROUPS) / _ENTRY_GROUPS)
    return edges.searchsorted(start)


def _shuffled_within(group: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A random permutation that keeps each row in its group."""
    shuffled, source = rng.permutation(len(group)), np.empty(len(group), int)
    source[group.argsort(kind="stable")] = shuffled[group[shuffled].argsort(kind="stable")]
    return source
