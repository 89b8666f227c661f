"""The mean difference between two methods' values in the same trials, with its interval."""

from typing import NamedTuple

import numpy as np

from ltrcsim.support.student import multiplier, upper_tail

LEVEL = 0.95
_ROUNDING = 1e-13


class Difference(NamedTuple):
    """Of one method less another, over the trials in which both have a value."""

    pairs: int
    difference: float
    mcse: float
    lower: float
    upper: float
    share_below: float
    share_above: float

    @property
    def p_value(self) -> float:
        """Of the paired t test. It is 1 where the methods never differ."""
        if self.pairs < 2:
            return np.nan
        if self.mcse == 0:
            return float(self.difference == 0)
        return float(2 * upper_tail(abs(self.difference) / self.mcse, self.pairs - 1))


def trial_differences(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Two methods that find the same tree may add up its score in another order: that is a tie."""
    is_tie = np.isclose(first, second, rtol=_ROUNDING, atol=0)
    return np.where(is_tie, 0.0, first - second)


def paired_difference(first: np.ndarray, second: np.ndarray, is_rate: bool = False) -> Difference:
    """With m differences d, the interval is mean(d) ± t(m - 1) sd(d) / √m, but for a rate."""
    differences = trial_differences(first, second)
    differences = differences[~np.isnan(differences)]
    pairs = len(differences)
    if pairs == 0:
        return Difference(0, *[np.nan] * 6)
    mean = differences.mean()
    below = np.mean(differences < 0)
    above = np.mean(differences > 0)
    if pairs == 1:
        return Difference(1, mean, np.nan, np.nan, np.nan, below, above)
    error = differences.std(ddof=1) / np.sqrt(pairs)
    if is_rate and np.isin(differences, (-1, 0, 1)).all():
        lower, upper = _interval_of_rates(below * pairs, above * pairs, pairs)
    else:
        margin = multiplier(LEVEL, pairs - 1) * error
        lower = mean - margin
        upper = mean + margin
    return Difference(pairs, mean, error, lower, upper, below, above)


def _interval_of_rates(n_below: float, n_above: float, pairs: int) -> tuple[float, float]:
    """Bonett and Price's (2012) adjusted Wald interval, which holds where few trials differ.

    With a = (n_above + 1) / (m + 2) and b = (n_below + 1) / (m + 2), it is

        a - b ± z √((a + b - (a - b)²) / (m + 2)).
    """
    above = (n_above + 1) / (pairs + 2)
    below = (n_below + 1) / (pairs + 2)
    centre = above - below
    margin = multiplier(LEVEL) * np.sqrt((above + below - centre**2) / (pairs + 2))
    return max(centre - margin, -1.0), min(centre + margin, 1.0)
