"""Student's t, which with infinite degrees of freedom is the normal distribution."""

from statistics import NormalDist
from typing import Any

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr, stdtr, stdtrit


def multiplier(level: float, df: Any = np.inf) -> Any:
    """How many standard errors an interval of this level reaches to each side."""
    normal = NormalDist().inv_cdf((1 + level) / 2)
    if not np.isfinite(df).any():
        return normal
    return np.where(np.isfinite(df), stdtrit(df, (1 + level) / 2), normal)[()]


def upper_tail(statistic: Any, df: Any = np.inf) -> Any:
    return np.where(np.isfinite(df), stdtr(df, -statistic), ndtr(-statistic))[()]


def joint_p(chi_squared: float, terms: int, df: float) -> float:
    """Of Wald's test of several terms. With finite degrees of freedom it is Hotelling's."""
    if np.isinf(df):
        return float(chdtrc(terms, chi_squared))
    left = df - terms + 1
    return float(fdtrc(terms, left, chi_squared * left / (df * terms)))
