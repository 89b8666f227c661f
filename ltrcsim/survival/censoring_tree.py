"""Groups of subjects who are censored alike, found by a small log-rank tree.

The rows are one a subject, and their weights add up to the number of subjects that they are worth.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ltrcsim.survival.risk_sets import Rows, expected_events, time_order

_FIRST_LEVEL = 0.01  # so that independent censoring is seldom split
_LATER_LEVEL = 0.2  # once it is shown to be dependent, too few groups would leave a bias
_PROGNOSTIC_LEVEL = 0.05
_FEWEST_SUBJECTS = 25
_LEAST_SHARE = 0.04
_BINS = 48
_BINS_A_QUARTER = _BINS // 4


class Coded(NamedTuple):
    """A covariate, as the number of each subject's level or of its bin of values."""

    code: np.ndarray
    is_ordered: bool

    def take(self, chosen: np.ndarray) -> "Coded":
        return Coded(self.code[chosen], self.is_ordered)


def binned(values: np.ndarray, weight: np.ndarray) -> Coded:
    """By the share of the weight below each value, counting half of its ties."""
    position = np.unique(values, return_inverse=True)[1]
    totals = np.bincount(position, weight)
    below = (totals.cumsum() - totals / 2) / totals.sum()
    return Coded((below * _BINS).astype(int)[position], True)


def prognostic(covariates: pd.DataFrame, rows: Rows) -> list[Coded]:
    """The covariates that go with the events. The others cause no bias, however they censor."""
    coded = []
    for _, column in covariates.items():
        if not pd.api.types.is_numeric_dtype(column):
            coded.append(Coded(pd.factorize(column, use_na_sentinel=False)[0], False))
            continue
        values = column.to_numpy(float, na_value=np.nan)
        is_missing = np.isnan(values)
        if is_missing.any() and not is_missing.all():
            coded.append(Coded(is_missing.astype(int), False))
            values = np.where(is_missing, np.nanmedian(values), values)
        coded.append(binned(values, rows.weight))
    scores = log_rank_scores(rows)
    return [one for one in coded if _p_value(one, scores, rows.weight) < _PROGNOSTIC_LEVEL]


def leaves(reverse: Rows, covariates: list[Coded]) -> np.ndarray:
    """Each subject's group, numbered from 0. The events of `reverse` are the censorings."""
    group = np.zeros(len(reverse.stop), int)
    smallest = max(_FEWEST_SUBJECTS, _LEAST_SHARE * reverse.weight.sum())
    waiting = [np.arange(len(group))] if covariates else []
    while waiting:
        node = waiting.pop()
        level = _LATER_LEVEL if group.any() else _FIRST_LEVEL
        of_node = [covariate.take(node) for covariate in covariates]
        goes_left = _split(reverse.take(node), of_node, level, smallest)
        if goes_left is not None:
            group[node[goes_left]] = group.max() + 1
            waiting += [node[goes_left], node[~goes_left]]
    return group


def log_rank_scores(rows: Rows) -> np.ndarray:
    """Each row's event, less the Nelson-Aalen hazard of its follow-up. Their mean is 0."""
    return rows.event - expected_events(rows, time_order(rows))


def trend_statistic(values: np.ndarray, scores: np.ndarray, weight: np.ndarray) -> float:
    """n times the squared correlation: chi-squared with one degree of freedom, if there is none."""
    if values.min() == values.max() or not scores.any():
        return 0.0
    centred = values - weight @ values / weight.sum()
    covariance = weight @ (centred * scores)
    return weight.sum() * covariance**2 / (weight @ centred**2) / (weight @ scores**2)


def _p_value(covariate: Coded, scores: np.ndarray, weight: np.ndarray) -> float:
    """A number is tested for a trend, and by its quarters in case its effect bends."""
    if not covariate.is_ordered:
        return _p_value_of_levels(covariate.code, scores, weight)
    of_trend = chdtrc(1, trend_statistic(covariate.code, scores, weight))
    of_quarters = _p_value_of_levels(covariate.code // _BINS_A_QUARTER, scores, weight)
    return 2 * min(of_trend, of_quarters)


def _p_value_of_levels(level: np.ndarray, scores: np.ndarray, weight: np.ndarray) -> float:
    sizes = np.bincount(level, weight)
    sums = np.bincount(level, weight * scores)
    present = sizes > 0
    if present.sum() < 2 or not scores.any():
        return 1.0
    between = (sums[present] ** 2 / sizes[present]).sum()
    return chdtrc(present.sum() - 1, between / np.average(scores**2, weights=weight))


def _split(rows: Rows, covariates: list[Coded], level: float, smallest: float) -> np.ndarray | None:
    """Who goes left, by the most significant covariate that can be cut. None makes a leaf."""
    if rows.weight.sum() < 2 * smallest:
        return None
    scores = log_rank_scores(rows)
    p_values = np.array([_p_value(covariate, scores, rows.weight) for covariate in covariates])
    for k in p_values.argsort():
        if p_values[k] * len(covariates) > level:
            break
        goes_left = _best_cut(covariates[k], scores, rows.weight, smallest)
        if goes_left is not None:
            return goes_left
    return None


def _best_cut(
    covariate: Coded, scores: np.ndarray, weight: np.ndarray, smallest: float
) -> np.ndarray | None:
    """The largest (sum of the scores on the left)^2 / (size of the left * size of the right)."""
    sizes = np.bincount(covariate.code, weight)
    sums = np.bincount(covariate.code, weight * scores)
    order = np.flatnonzero(sizes)
    if not covariate.is_ordered:
        order = order[np.argsort(sums[order] / sizes[order])]
    left = sizes[order].cumsum()
    right = left[-1] - left
    cuts = np.flatnonzero(np.minimum(left, right) >= smallest)
    if not len(cuts):
        return None
    statistic = sums[order].cumsum()[cuts] ** 2 / (left[cuts] * right[cuts])
    return np.isin(covariate.code, order[: cuts[statistic.argmax()] + 1])
