"""LTRCART's exposure: the baseline hazard that each row accrues between entry and exit."""

import numpy as np
from scipy.special import digamma

from ltrcsim.support.compiling import kernel
from ltrcsim.survival.risk_sets import (
    Rows,
    TimeOrder,
    accrued_hazard,
    risk_columns,
    times_passed,
)


def exposures(rows: Rows, order: TimeOrder, interpolated: bool) -> np.ndarray:
    """e = H0(stop) - H0(start), where H0 is a step function or is joined up linearly."""
    time, at_risk, events = risk_columns(rows, order)
    jump, tied = 1 / at_risk, events != 1
    if np.count_nonzero(tied):
        jump[tied] = _tied_jumps(at_risk[tied], events[tied])
    if not interpolated or len(jump) == 0:
        return accrued_hazard(rows, order, time, jump)
    return _interpolate(rows, order, time, jump)


def _tied_jumps(at_risk: np.ndarray, events: np.ndarray) -> np.ndarray:
    """1/r + 1/(r - 1) + ... to d terms, which digamma extends to fractional weights."""
    harmonic = digamma(at_risk + 1) - digamma(at_risk - events + 1)
    return np.maximum(harmonic, events / (at_risk + 1))  # a bound that rounding may cross


@kernel
def _interpolate(rows: Rows, order: TimeOrder, time: np.ndarray, jump: np.ndarray) -> np.ndarray:
    """Add up the pieces of each row, so that even a very short one has a positive exposure."""
    knots = np.zeros(len(time) + 1)
    for k in range(len(time)):
        knots[k + 1] = time[k]
    knots[-1] = rows.stop[order.by_stop[-1]]
    entry = times_passed(rows.start, order.by_start, time[:-1])
    exit = times_passed(rows.stop, order.by_stop, time[:-1])
    slope, level = np.empty(len(jump)), np.zeros(len(knots))
    for k in range(len(jump)):
        slope[k], level[k + 1] = jump[k] / (knots[k + 1] - knots[k]), level[k] + jump[k]
    exposure = np.empty(len(entry))
    for row in range(len(entry)):
        a, b, start, stop = entry[row], exit[row], rows.start[row], rows.stop[row]
        if a == b:
            exposure[row] = slope[a] * (stop - start)
        else:
            ends = slope[a] * (knots[a + 1] - start) + slope[b] * (stop - knots[b])
            exposure[row] = ends + (level[b] - level[a + 1])
    return exposure
