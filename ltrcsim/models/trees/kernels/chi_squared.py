"""The chi-squared tail in log space, so that tiny p-values still differ."""

import math

from ltrcsim.support.compiling import inner


@inner
def log_upper_tail(statistic: float, df: int) -> float:
    """log P(X > statistic), by Q(a + 1, h) = Q(a, h) + h^a exp(-h) / Gamma(a + 1).

    Here h is half the statistic, and a climbs to df / 2 from 1/2 or 1.
    """
    half = statistic / 2
    if half <= 0:
        return 0.0
    shape = 0.5 if df % 2 else 1.0
    log_tail = _log_erfc_of_root(half) if df % 2 else -half
    while 2 * shape < df:
        term = shape * math.log(half) - half - math.lgamma(shape + 1)
        log_tail = max(log_tail, term) + math.log1p(math.exp(-abs(log_tail - term)))
        shape += 1
    return min(log_tail, 0.0)


@inner
def _log_erfc_of_root(h: float) -> float:
    if h < 600:
        return math.log(math.erfc(math.sqrt(h)))
    series = 1 - (1 - (3 - 15 / (2 * h)) / (2 * h)) / (2 * h)  # erfc itself would underflow
    return math.log(series) - h - math.log(math.pi * h) / 2
