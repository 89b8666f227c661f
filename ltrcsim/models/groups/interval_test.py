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

    With Y those at risk at a jump h, and p the groups' shares of them, the covariance is the sum
    of Y h (diag(p) - p p'). For one schedule of visits, that is the observed information of the
    proportional hazards model. A robust one comes from each row's own part of the score.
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
            exposure = intervals.take(own).exposure()
            at_risk = _at_risk(exposure, weight[own, None] * member[own])
            total = at_risk.sum(axis=1, keepdims=True)
            shares = at_risk / np.where(total > _NEGLIGIBLE * weight[own].sum(), total, np.inf)
            expected = exposure.jump[:, None] * at_risk
            self._covariance += np.diag((expected * shares.any(axis=1)[:, None]).sum(axis=0))
            self._covariance -= expected.T @ shares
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


def _at_risk(exposure: Exposure, amounts: np.ndarray) -> np.ndarray:
    """At each jump, the sum of each column of `amounts` over the rows at risk."""
    start, left, right = exposure.spans
    size = len(exposure.jump) + 1
    partly = amounts * exposure.share[:, None]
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
