"""The log-rank test of events between two times, by Finkelstein's scores."""

from typing import Any

import numpy as np

from ltrcsim.models.core.contract import Training
from ltrcsim.models.groups.rank_tests import RankScores
from ltrcsim.survival.intervals import Intervals


class IntervalScores:
    """As `RankScores`. The variance is that over permutations within each stratum, or robust."""

    def __init__(
        self,
        training: Training,
        intervals: Intervals,
        group: np.ndarray,
        n_groups: int,
        stratum: np.ndarray | None,
    ) -> None:
        weight, member = training.rows.weight, group[:, None] == np.arange(n_groups)
        influence, self._covariance = np.zeros(member.shape), np.zeros((n_groups, n_groups))
        stratum = np.zeros(len(group), int) if stratum is None else stratum
        for own in (stratum == k for k in np.unique(stratum)):
            scores, w = intervals.take(own).scores(), weight[own]
            centred = member[own] - w @ member[own] / w.sum()
            expected = w * (training.rows.event[own] - scores)  # which cutting a row only divides
            shares = expected @ member[own] / (expected.sum() or 1)
            influence[own] = (w * scores)[:, None] * (member[own] - shares)
            self._covariance += (w @ scores**2) / max(w.sum() - 1, 1) * (centred.T * w) @ centred
        if training.robust or len(training.cohort.successive[0]):  # permute no subject's pieces
            self._covariance = training.sandwich.covariance(
                influence * (training.influence_scale / weight)[:, None]
            )
        self.observed = (weight * training.rows.event) @ member
        self.expected, self.time = self.observed - influence.sum(axis=0), intervals.time

    def moments(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (self.observed - self.expected)[1:], self._covariance[1:, 1:]


def log_rank_scores(
    training: Training, group: np.ndarray, n_groups: int, stratum: np.ndarray | None
) -> Any:
    if (intervals := training.intervals) is None:
        return RankScores(training, group, n_groups, stratum)
    return IntervalScores(training, intervals, group, n_groups, stratum)
