"""Scoring each training row by the trees whose bags lack it."""

from collections.abc import Callable

import numpy as np

from ltrcsim.models.forests.bags import BAG_SHARE, Bagged
from ltrcsim.models.forests.shrinkage import BINS
from ltrcsim.survival.curves import RowCurves
from ltrcsim.survival.gains import Gains
from ltrcsim.survival.time_bins import IntervalChances, TimeBins

_ENTRY_GROUPS = 20


class OutOfBag:
    def __init__(self, bagged: Bagged) -> None:
        self._bagged, self._bins = bagged, TimeBins(bagged.rows)
        self._chances = None if bagged.left is None else IntervalChances(bagged.rows, bagged.left)

    def log_score(self, curves: RowCurves, shrinkage: float, n_leaves: float) -> float:
        """Of the training rows' out-of-bag curves, from trees with about `n_leaves` leaves."""
        if self._chances is not None:  # the forest's baseline is Turnbull's, as is the reference
            return self.score(curves)
        rows = self._bagged.rows
        gains = Gains(rows)
        rates = gains.rates(-curves.log_survival(gains.times))
        # Shrunk curves take this share of each bin's rate from the leaves, and so from the bags.
        in_a_leafs_bin = BAG_SHARE * (rows.weight @ rows.event) / n_leaves / BINS
        from_bags = in_a_leafs_bin / (in_a_leafs_bin + shrinkage)
        rates *= self._sample_over_bags() ** from_bags
        is_in_every_bag = np.isnan(rates).any(axis=1)
        rates[is_in_every_bag] = self._bins.null
        # The baseline is that of these very rows, so chance has added nothing to the loss.
        return gains.score(rates, rows.weight * ~is_in_every_bag) - gains.optimism

    def _sample_over_bags(self) -> np.ndarray:
        """For each row, each bin's overall rate, over that in the bags that lack the row.

        Those bags lack its event too. That would cost 10 / events, even with no splits.
        """
        bins = self._bins
        in_bag = self._bagged.in_bag
        weight = in_bag * self._bagged.rows.weight
        events = ~in_bag.T @ (weight @ bins.events)
        exposure = ~in_bag.T @ (weight @ bins.exposure)
        of_bags = np.divide(events, exposure, out=np.zeros(events.shape), where=exposure > 0)
        return bins.null / bins.mixed(of_bags)

    def score(self, curves: RowCurves) -> float:
        """What tuning maximises: the plain gain in log likelihood for each event.

        It ranks one sample's forests, but its 0 is not that of a forest with no splits.
        """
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
