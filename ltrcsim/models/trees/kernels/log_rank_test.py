"""LTRCIT's log-rank test, which compares each row only with those at risk beside it.

With Y, dN and h as in `exposure_spans.py`, and m(t) the mean of a covariate z among those at risk,

    score    = sum over rows and jumps of (z - m) (dN - Y h),
    variance = sum over rows and jumps of (z - m)^2 (2 Y h + dN) / 3.

With Y h alone this is the score test of Cox's model, which rejects too often if z is skewed or
rare. The third of dN makes it agree with the likelihood ratio test to the next order.
"""

from typing import NamedTuple

import numpy as np

from ltrcsim.support.compiling import inner
from ltrcsim.survival.exposure_spans import Exposure, room_for

# A tree is right only if none of its true leaves is split, so the test errs on that side. This
# factor on the variance makes a 5% test one of 4.5%.
CAUTION = 1.05
_NEGLIGIBLE = 1e-9


class RiskSets(NamedTuple):
    """Room for one node's sums. Those by jump have the columns Y and dN / h."""

    exposure: Exposure
    n_jumps: np.ndarray  # one number
    residual: np.ndarray  # by row: the sum of dN - Y h
    variance: np.ndarray  # by row: the sum of (2 Y h + dN) / 3
    of_all: np.ndarray  # by jump, over the node's rows
    of_known: np.ndarray  # over those that have the covariate
    of_z: np.ndarray  # over the same, each times z
    running: np.ndarray  # two sums up to each jump


def make_risk_sets(n_rows: int) -> RiskSets:
    by_row = np.empty((2, n_rows))
    by_jump = np.empty((4, n_rows + 1, 2))
    return RiskSets(room_for(n_rows), np.zeros(1, np.int64), *by_row, *by_jump)


@inner
def begin_node(sets: RiskSets, n_jumps: int, weight: np.ndarray, members: np.ndarray) -> None:
    """Find what every covariate shares, once `sets.exposure` is the node's."""
    exposure = sets.exposure
    sets.n_jumps[0] = n_jumps
    hazard = sets.running[:, 0]
    noise = sets.running[:, 1]
    hazard[0] = noise[0] = 0.0
    for k in range(n_jumps):
        hazard[k + 1] = hazard[k] + exposure.jump[k]
        noise[k + 1] = noise[k] + exposure.jump[k] * exposure.for_ties[k]

    for row in members:
        start = exposure.spans.start[row]
        left = exposure.spans.left[row]
        right = exposure.spans.right[row]
        mixed = (2 * exposure.share[row] + exposure.density[row]) / 3
        sets.residual[row] = _against_residual(exposure, row, hazard)
        sets.variance[row] = 2 / 3 * (noise[left] - noise[start])
        sets.variance[row] += mixed * (noise[right] - noise[left])
    count_rows(sets, sets.of_all, weight, members)


@inner
def count_rows(sets: RiskSets, sums: np.ndarray, weight: np.ndarray, rows: np.ndarray) -> None:
    _clear(sets, sums)
    for row in rows:
        _add_row(sets.exposure, sums, row, weight[row])
    _accumulate(sets, sums)


@inner
def score_and_variance(
    sets: RiskSets,
    counts: np.ndarray,
    weight: np.ndarray,
    rows: np.ndarray,
    x: np.ndarray,
    centre: float,
    scale: float,
) -> tuple[float, float]:
    """Of z = (x - centre) * scale in these rows, and 0 in the others that `counts` has.

    The variance is 0 if z is the same throughout each risk set. `sets.running[:, 0]` is left with
    the running sum of m h.
    """
    exposure = sets.exposure
    score = squares = 0.0
    _clear(sets, sets.of_z)
    for row in rows:
        z = (x[row] - centre) * scale
        score += weight[row] * z * sets.residual[row]
        squares += weight[row] * z * z * sets.variance[row]
        _add_row(exposure, sets.of_z, row, weight[row] * z)
    _accumulate(sets, sets.of_z)

    # Multiply out (z - m): the terms in z alone are above, and those with m follow.
    variance = squares
    sets.running[0, 0] = 0.0
    for k in range(sets.n_jumps[0]):
        at_risk = counts[k, 0]
        mean = sets.of_z[k, 0] / at_risk if at_risk > _NEGLIGIBLE else 0.0
        mixed = (2 * at_risk + counts[k, 1]) / 3
        mixed_z = (2 * sets.of_z[k, 0] + sets.of_z[k, 1]) / 3
        score -= mean * exposure.jump[k] * (counts[k, 1] - at_risk)
        variance -= mean * (2 * mixed_z - mean * mixed) * exposure.jump[k] * exposure.for_ties[k]
        sets.running[k + 1, 0] = sets.running[k, 0] + mean * exposure.jump[k]
    return score, variance if variance > _NEGLIGIBLE * squares else 0.0


@inner
def contribution(sets: RiskSets, row: int, z: float) -> float:
    """One row's part of the last score, before its weight."""
    return z * sets.residual[row] - _against_residual(sets.exposure, row, sets.running[:, 0])


@inner
def _against_residual(exposure: Exposure, row: int, running: np.ndarray) -> float:
    """The row's sum of f (dN - Y h), where `running` adds up f h."""
    start = exposure.spans.start[row]
    left = exposure.spans.left[row]
    right = exposure.spans.right[row]
    in_interval = (exposure.density[row] - exposure.share[row]) * (running[right] - running[left])
    return in_interval - (running[left] - running[start])


@inner
def _clear(sets: RiskSets, sums: np.ndarray) -> None:
    for k in range(sets.n_jumps[0] + 1):
        sums[k, 0] = sums[k, 1] = 0.0


@inner
def _add_row(exposure: Exposure, sums: np.ndarray, row: int, amount: float) -> None:
    """Record only where the row's Y and dN / h change. `_accumulate` fills in the rest."""
    left = np.uint64(exposure.spans.left[row])
    right = np.uint64(exposure.spans.right[row])
    share = amount * exposure.share[row]
    density = amount * exposure.density[row]
    sums[np.uint64(exposure.spans.start[row]), 0] += amount
    sums[left, 0] += share - amount
    sums[left, 1] += density
    sums[right, 0] -= share
    sums[right, 1] -= density


@inner
def _accumulate(sets: RiskSets, sums: np.ndarray) -> None:
    at_risk = density = 0.0
    for k in range(sets.n_jumps[0]):
        at_risk += sums[k, 0]
        density += sums[k, 1]
        sums[k, 0] = at_risk
        sums[k, 1] = density
