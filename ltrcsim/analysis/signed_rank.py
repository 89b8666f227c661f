"""Paired signed-rank tests between all the methods of one setting."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.stats import wilcoxon

SIGNIFICANCE = 0.05
COLUMNS = ["method", "other", "pairs", "median_difference", "p_less", "p_greater", "p", "p_holm"]
_EXACT_BELOW = 50
_ROUNDING = 1e-13


def compare_methods(values: Mapping[Any, np.ndarray]) -> Iterator[dict[str, Any]]:
    """Test method - other for each pair, on the trials where neither value is NaN."""
    pairs = list(itertools.combinations(values, 2))
    if not pairs:
        return
    first, second = (np.array([values[pair[side]] for pair in pairs], float) for side in (0, 1))
    # Two methods that find the same tree may add up its score in another order.
    differences = np.where(np.isclose(first, second, rtol=_ROUNDING, atol=0), 0.0, first - second)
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
    known = ~np.isnan(differences)
    filled = np.where(known, differences, 0.0)
    p = np.tile(np.where(known.any(axis=1), 1.0, np.nan), (2, 1))
    differ = filled.any(axis=1)
    for side, alternative in enumerate(("less", "greater")):
        if differ.any():
            options = {"alternative": alternative, "correction": True, "method": "asymptotic"}
            p[side, differ] = wilcoxon(filled[differ], axis=1, **options).pvalue
        for row in np.flatnonzero(differ & (known.sum(axis=1) < _EXACT_BELOW)):
            sample = differences[row, known[row]]
            if sample.all() and len(np.unique(np.abs(sample))) == len(sample):
                p[side, row] = wilcoxon(sample, alternative=alternative, method="exact").pvalue
    return p


def holm(p: np.ndarray) -> np.ndarray:
    """Holm's step-down adjustment. A NaN stays NaN, and is not counted as a test."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def shared_letters(methods: list[str], differing: list[tuple[str, str]]) -> dict[str, str]:
    """Letters such that two methods share one unless they differ.

    Each pair of `differing` has its lower method first. "a" goes to the method that is most often
    the lower, less the times that it is the higher.
    """
    ranked = sorted(methods, key=lambda m: sum((m == b) - (m == a) for a, b in differing))
    groups = [frozenset(methods)]
    for pair in differing:
        parts = {g - {m} if g >= set(pair) else g for g in groups for m in pair}
        groups = [group for group in parts if not any(group < other for other in parts)]
    groups.sort(key=lambda group: sorted(map(ranked.index, group)))
    return {m: "".join(chr(97 + k) for k, g in enumerate(groups) if m in g) for m in methods}
