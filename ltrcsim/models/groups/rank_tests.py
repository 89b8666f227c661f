"""The scores of weighted log-rank tests, their covariance, and their p-values."""

import math
from functools import cache

import numpy as np
from scipy.special import chdtrc, ndtri

from ltrcsim.models.core.contract import Training
from ltrcsim.models.groups.kernels import group_tables, score_moments
from ltrcsim.support.words import p_value_label
from ltrcsim.survival.risk_sets import time_order
from ltrcsim.survival.strata import separated, survival_before

_ANGLES, _DIRECTIONS = 1024, 2**15


class RankScores:
    """Observed less expected events, by group and event time."""

    def __init__(
        self, training: Training, group: np.ndarray, n_groups: int, stratum: np.ndarray | None
    ) -> None:
        clock = None if stratum is None else separated(training.rows, stratum)
        self._rows = rows = training.rows if clock is None else clock.rows
        self._training, self._group = training, group
        tables = group_tables(rows, time_order(rows), group, n_groups)
        time, self._at_risk, self._events, self._entry, self._exit, self._shares, self._own = tables
        self.time = time if clock is None else clock.real_time(time)
        self.stratum = np.zeros(len(time), int) if clock is None else clock.stratum_at(time)
        self.hazard = self._events / self._at_risk
        self.observed, self.expected = self._own.sum(axis=1), self._shares @ self._events

    @property
    def survival_before(self) -> np.ndarray:
        """The Kaplan-Meier curve of all groups together, in each stratum."""
        return survival_before(self.hazard, self.stratum)

    def moments(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The score of each weight function and each group but the first, and their covariance."""
        score, covariance = score_moments(
            weights, self._at_risk, self._events, self._shares, self._own
        )
        if self._training.robust:
            return score, self._training.sandwich.covariance(self._influence(weights))
        return score, covariance

    def _influence(self, weights: np.ndarray) -> np.ndarray:
        """Each row's contribution to each score."""
        rows, found = self._rows, []

        def residuals(values: np.ndarray) -> np.ndarray:
            accrued = np.append(0, (values * self.hazard).cumsum())
            at_exit = np.append(0, values)[self._exit]
            return rows.event * at_exit - (accrued[self._exit] - accrued[self._entry])

        for weight in weights:
            plain = residuals(weight)
            for number in range(1, len(self._shares)):
                own = plain * (self._group == number) - residuals(weight * self._shares[number])
                found.append(rows.weight * own)
        return np.reshape(found, (-1, len(rows.stop))).T


def chi_squared_test(score: np.ndarray, covariance: np.ndarray) -> tuple[float, float, float]:
    """The statistic, its degrees of freedom and its p-value; NaN if nothing can be compared."""
    variances, axes = np.linalg.eigh(covariance)
    if not (kept := variances > 1e-10 * max(variances.max(initial=0), 1e-6)).any():
        return np.nan, 0, np.nan
    statistic = float(np.sum((score @ axes[:, kept]) ** 2 / variances[kept]))
    return statistic, int(kept.sum()), float(chdtrc(kept.sum(), statistic))


def log_rank_in_words(statistic: float, df: float, p: float, robust: bool) -> str:
    if not df:
        return "There is no log-rank test: no event has two groups at risk."
    name = "Robust log-rank test" if robust else "Log-rank test"
    return f"{name}: chi-squared {statistic:.2f} on {df:.0f} df, {p_value_label(p)}."


def normal_tail(z: float) -> float:
    return math.erfc(z / math.sqrt(2)) / 2


def maximum_tail(z: float, correlation: np.ndarray, is_two_sided: bool) -> float:
    """The chance that the largest of correlated standard normals, or of their sizes, passes z.

    They are A x, where x has as many independent parts as the correlation has rank. Along each
    direction of x, the maximum passes z at one distance, and the distance has a chi distribution.
    The directions are evenly spread and fixed, so the result is not random.
    """
    single = normal_tail(z) * (1 + is_two_sided)
    variances, axes = np.linalg.eigh(correlation)
    kept = variances > 1e-9
    if (rank := int(kept.sum())) == 1:
        return single
    along = (axes[:, kept] * np.sqrt(variances[kept])) @ _directions(rank)
    largest = (np.abs(along) if is_two_sided else along).max(axis=0)
    squared = (z / largest[largest > 0 if z > 0 else largest < 0]) ** 2
    passed = (np.exp(-squared / 2) if rank == 2 else chdtrc(rank, squared)).sum() / len(largest)
    return float(np.clip(passed if z > 0 else 1 - passed, single, min(len(along) * single, 1)))


@cache
def _directions(rank: int) -> np.ndarray:
    if rank == 2:
        angles = (np.arange(_ANGLES) + 0.5) * 2 * np.pi / _ANGLES
        return np.array([np.cos(angles), np.sin(angles)])
    from scipy.stats import qmc

    points = ndtri(qmc.Sobol(rank, scramble=False).random(_DIRECTIONS) + 0.5 / _DIRECTIONS).T
    return points / np.linalg.norm(points, axis=0)
