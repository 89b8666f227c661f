"""The log-rank test of events between two times, by Finkelstein's scores."""

from typing import Any

import numpy as np

from ltrcsim.models.core.contract import Training
from ltrcsim.models.core.sandwich import sums_by
from ltrcsim.models.groups.rank_tests import RankScores
from ltrcsim.survival.exposure_spans import Exposure
from ltrcsim.survival.intervals import Intervals

_NEGLIGIBLE = 1e-12


class IntervalScores:
    """As `RankScores`, with each row at risk as `exposure_spans.py` describes.

    At a jump h, let r rows be possibly at risk, with Y the sum of their shares and p the groups'
    parts of them. The covariance is the sum of Y h (diag(p) - p p') r / (r - 1). For one schedule
    of visits, that is the score's exact covariance over the ways to place each period's events.
    A robust one comes from each row's own part of the score.
    """

    def __init__(
        self,
        training: Training,
        intervals: Intervals,
        group: np.ndarray,
        n_groups: int,
        stratum: np.ndarray | None,
    ) -> None:
        weight = training.rows.weight
        member = group[:, None] == np.arange(n_groups)
        stratum = np.zeros(len(group), int) if stratum is None else stratum
        residuals = np.zeros(member.shape)
        self._covariance = np.zeros((n_groups, n_groups))
        for number in np.unique(stratum):
            own = stratum == number
            part = intervals.take(own)
            exposure = part.exposure()
            shares, information = _by_jump(part, exposure, weight[own, None] * member[own])
            self._covariance += np.diag(information @ shares)
            self._covariance -= (shares.T * information) @ shares
            plain = _residuals(exposure, np.ones((len(shares), 1)))
            residuals[own] = plain * member[own] - _residuals(exposure, shares)
        if training.robust:
            influence = residuals * training.influence_scale[:, None]
            self._covariance = training.sandwich.covariance(influence)
        self.observed = (weight * training.rows.event) @ member
        self.expected = self.observed - weight @ residuals
        self.time = intervals.time

    def moments(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (self.observed - self.expected)[1:], self._covariance[1:, 1:]


def _by_jump(
    intervals: Intervals, exposure: Exposure, amounts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """p, and Y h r / (r - 1). `amounts` has each row's weight in its group's column."""
    # An event is wholly at risk in an interval that ends alone, and half so across many ends.
    ends = np.unique(intervals.rows.stop[intervals.rows.event > 0])
    n_ends = ends.searchsorted(intervals.rows.stop, "right")
    n_ends = (n_ends - ends.searchsorted(intervals.left, "right")).clip(1)
    present = _at_risk(exposure, amounts, exposure.share + (1 - exposure.share) / n_ends)
    total = present.sum(axis=1, keepdims=True)
    shares = present / np.where(total > _NEGLIGIBLE * amounts.sum(), total, np.inf)

    weight = amounts.sum(axis=1, keepdims=True)
    information = exposure.jump * _at_risk(exposure, weight, exposure.share)[:, 0]
    possible = _at_risk(exposure, weight, np.ones(len(weight)))[:, 0].clip(2)
    return shares, information * possible / (possible - 1)


def _at_risk(exposure: Exposure, amounts: np.ndarray, share: np.ndarray) -> np.ndarray:
    """At each jump, each column's sum over the rows at risk, with a `share` of an interval's."""
    start, left, right = exposure.spans
    size = len(exposure.jump) + 1
    partly = amounts * share[:, None]
    changes = sums_by(start, amounts, size) - sums_by(left, amounts - partly, size)
    changes -= sums_by(right, partly, size)
    return changes.cumsum(axis=0)[:-1].clip(0)


def _residuals(exposure: Exposure, values: np.ndarray) -> np.ndarray:
    """Each row's sum of f (dN - Y h), for each column f of `values`."""
    start, left, right = exposure.spans
    running = np.zeros((len(values) + 1, values.shape[1]))
    running[1:] = (values * exposure.jump[:, None]).cumsum(axis=0)
    in_interval = (exposure.density - exposure.share)[:, None] * (running[right] - running[left])
    return in_interval - (running[left] - running[start])


def log_rank_scores(
    training: Training, group: np.ndarray, n_groups: int, stratum: np.ndarray | None
) -> Any:
    if (intervals := training.intervals) is None:
        return RankScores(training, group, n_groups, stratum)
    return IntervalScores(training, intervals, group, n_groups, stratum)
