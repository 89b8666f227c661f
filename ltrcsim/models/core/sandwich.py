"""Robust variances, which add up the squared influence of each unit: a subject or a cluster.

The plain sum is too small where a few units carry most of the information, as each pulls the fit
toward itself. As Bell and McCaffrey (2002) do, we work out by how much in a linear model of the
same design, scale each unit's influence to match, and take quantiles from Student's t.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import betainc

_ENOUGH_UNITS = 50  # from here on, the correction moves the coverage by about a point or less
_NEGLIGIBLE = 1e-4  # of the variance


class FittedWeights(NamedTuple):
    """Weights that come from a model of the same data, such as of the propensity."""

    slopes: np.ndarray  # of each row's log weight by that model's parameters
    influence: np.ndarray  # of each row's whole unit on those parameters
    covariance: np.ndarray  # of those parameters

    def take(self, rows: Any) -> "FittedWeights":
        return FittedWeights(self.slopes[rows], self.influence[rows], self.covariance)


class Sandwich(NamedTuple):
    """What robust variances need to know of each row."""

    unit: np.ndarray
    weight: np.ndarray
    time_at_risk: np.ndarray
    corrects: bool  # for few units
    fitted: FittedWeights | None = None
    has_counts: bool = False

    def take(self, rows: Any) -> "Sandwich":
        columns = self.unit[rows], self.weight[rows], self.time_at_risk[rows]
        return Sandwich(
            *columns, self.corrects, self.fitted and self.fitted.take(rows), self.has_counts
        )

    def covariance(self, influence: np.ndarray, scale: Any = 1.0) -> np.ndarray:
        """`influence` is a row's weighted effect on each estimate; `scale` is a `correction`."""
        scaled = influence * scale
        by_unit = sums_by(self.unit, scaled)
        covariance = by_unit.T @ by_unit
        if (fitted := self.fitted) is not None:
            slopes = fitted.slopes.T @ influence
            shared = slopes.T @ (fitted.influence.T @ scaled)
            covariance += shared + shared.T + slopes.T @ fitted.covariance @ slopes
        return covariance

    def score_test_p(self, statistic: float, scores: np.ndarray, copies: np.ndarray) -> float:
        """The p-value of a robust score statistic, from each row's `scores` and its count.

        The statistic cannot exceed the number of units n, so with few of them chi-squared's tail
        is too long. Were each unit's score as likely to have the other sign, then

            mean = sum(h),  variance = 2 (sum(h) - sum(h^2)),

        with h the units' leverages among the scores. We take statistic / n to have the beta
        distribution with those moments, which tends to chi-squared as the units grow many.
        """
        _, first_row, unit = np.unique(self.unit, return_index=True, return_inverse=True)
        by_unit = sums_by(unit, scores)
        leverage = (by_unit @ np.linalg.pinv(by_unit.T @ by_unit) * by_unit).sum(axis=1)
        units = copies[first_row].sum()
        mean = leverage.sum()
        variance = 2 * (mean - (leverage**2 / copies[first_row]).sum())
        if variance < 1e-6:  # no more units than terms: any data would give this statistic
            return 1.0
        size = max(mean * (units - mean) / variance - 1, 1e-6)
        rest = np.clip(1 - statistic / units, 0, 1)
        return float(betainc(size * (1 - mean / units), size * mean / units, rest))

    def correction(self, terms: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """For an intercept and then each term: every row's scale, and the degrees of freedom."""
        ones = np.ones((len(self.unit), 1))
        design = ones if terms is None else np.hstack([ones, terms])
        scale, df = np.ones(design.shape), np.full(design.shape[1], np.inf)
        if not self.corrects:
            return scale, df
        information = self.weight * self.time_at_risk
        information = information / information.sum()
        spread = 1.0 if self.has_counts else self.weight / self.weight.mean()
        noise = (information * spread)[:, None]
        inverse = np.linalg.pinv((design.T * information) @ design, hermitian=True)
        pull, overall = design @ inverse, inverse @ (design.T @ (noise * design)) @ inverse
        for j, true in enumerate(sums_by(self.unit, pull**2 * noise).T):
            if true.sum() ** 2 >= _ENOUGH_UNITS * (true @ true):
                continue
            moved = sums_by(self.unit, (pull[:, j] * information)[:, None] * design)
            shared = sums_by(self.unit, pull[:, [j]] * noise * pull)
            seen = true + (moved * (moved @ overall - 2 * shared)).sum(axis=1)
            matters = true > _NEGLIGIBLE * true.sum()
            share = np.divide(seen, true, out=np.ones(len(true)), where=matters).clip(1e-6)
            scale[:, j], df[j] = share[self.unit] ** -0.5, true.sum() ** 2 / (true**2 / share).sum()
        return scale, df


def sums_by(index: np.ndarray, values: np.ndarray, size: int = 0) -> np.ndarray:
    """Add up the rows that share an index."""
    size = size or index.max() + 1
    return np.reshape([np.bincount(index, column, size) for column in values.T], (-1, size)).T
