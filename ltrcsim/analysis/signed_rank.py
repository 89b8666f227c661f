"""Paired signed-rank tests between all the methods of one setting."""

import itertools
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtr

from ltrcsim.analysis.paired import trial_differences

SIGNIFICANCE = 0.05
COLUMNS = ["method", "other", "pairs", "median_difference", "p_less", "p_greater", "p", "p_holm"]
_EXACT_BELOW = 50


def compare_methods(values: Mapping[Any, np.ndarray]) -> Iterator[dict[str, Any]]:
    """Test method - other for each pair, on the trials where neither value is NaN."""
    pairs = list(itertools.combinations(values, 2))
    if not pairs:
        return
    first, second = (np.array([values[pair[side]] for pair in pairs], float) for side in (0, 1))
    differences = trial_differences(first, second)
    less, greater = one_sided_p_values(differences)
    two_sided = np.minimum(2 * np.minimum(less, greater), 1)
    p_values = zip(less, greater, two_sided, holm(two_sided), strict=True)
    for pair, row, p in zip(pairs, differences, p_values, strict=True):
        known = row[~np.isnan(row)]
        median = np.median(known) if len(known) else np.nan
        yield dict(zip(COLUMNS, (*pair, len(known), median, *p), strict=True))


def one_sided_p_values(differences: np.ndarray) -> np.ndarray:
    """For each row, p against a shift below 0 and against one above, as R's wilcox.test.

    Zeros are dropped. p is exact for fewer than 50 differences with no ties or zeros, and is
    otherwise normal, with a continuity correction. It is 1 where the methods never differ.
    """
    return np.array([_one_sided(row[~np.isnan(row)]) for row in differences]).T


def _one_sided(differences: np.ndarray) -> tuple[float, float]:
    """Not scipy's wilcoxon: importing that takes a tenth of a short study's time."""
    if not (n := len(nonzero := differences[differences != 0])):
        return (1.0, 1.0) if len(differences) else (np.nan, np.nan)
    _, tie, counts = np.unique(np.abs(nonzero), return_inverse=True, return_counts=True)
    statistic = (counts.cumsum() - (counts - 1) / 2)[tie[nonzero > 0]].sum()
    if len(counts) == len(differences) < _EXACT_BELOW:
        chances = _null_distribution(n)
        return chances[: int(statistic) + 1].sum(), chances[int(statistic) :].sum()
    variance = n * (n + 1) * (2 * n + 1) / 24 - (counts**3.0 - counts).sum() / 48
    excess, spread = statistic - n * (n + 1) / 4, np.sqrt(variance)
    return ndtr((excess + 0.5) / spread), ndtr((0.5 - excess) / spread)


@cache
def _null_distribution(n: int) -> np.ndarray:
    """The chance of each sum of the positive differences' ranks, from 0 on."""
    chances = np.ones(1)
    for rank in range(1, n + 1):  # each rank is in the sum, or is not
        chances = (np.pad(chances, (0, rank)) + np.pad(chances, (rank, 0))) / 2
    return chances


def holm(p: np.ndarray) -> np.ndarray:
    """Holm's step-down adjustment. A NaN stays NaN, and is not counted as a test."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)
