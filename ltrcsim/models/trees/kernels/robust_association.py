"""LTRCIT's test of association for sampling weights and recurrent events.

Each subject contributes g, the sum over its rows of weight * score * (x - mean of x). The statistic
is (sum g)' V^-1 (sum g), where V is the sum of g g'. For unordered levels x is their indicators.
"""

from typing import Any, NamedTuple

import numpy as np

from ltrcsim.models.core.cholesky import cholesky, solve
from ltrcsim.models.trees.kernels.chi_squared import log_upper_tail
from ltrcsim.models.trees.kernels.growth import GrowthData, LevelSums
from ltrcsim.support.compiling import any_integer, inner

MOST_LEVELS = 1000
_SINGULAR = 1e-10


class Clusters(NamedTuple):
    """Each row's subject, and room to work in."""

    subject: np.ndarray
    variance: np.ndarray
    factor: np.ndarray
    vectors: np.ndarray
    touched: np.ndarray
    singular: np.ndarray


def make_clusters(subject: np.ndarray, k: int) -> Clusters:
    """With room for k levels."""
    variance, factor = np.empty((2, k, k))
    return Clusters(
        subject, variance, factor, np.empty((4, k)), np.empty(k, np.int64), np.empty(k, bool)
    )


@inner
def ends_subject(subject: np.ndarray, members: np.ndarray, position: int) -> bool:
    last = position == len(members) - 1
    return last or subject[members[position]] != subject[members[position + 1]]


@inner
def robust_line_log_p(
    data: GrowthData,
    j: int,
    members: np.ndarray,
    scores: np.ndarray,
    line: Any,
    subject: np.ndarray,
) -> float:
    """`members` are the node's rows, sorted by subject."""
    own = squares = 0.0
    for position, row in enumerate(members):
        z = (data.x[j, row] - line.median) * line.scale - line.z / line.weight
        if not np.isnan(z):
            own += data.weight[row] * (scores[row] - line.mean) * z
        if ends_subject(subject, members, position):
            own, squares = 0.0, squares + own * own
    return log_upper_tail(line.z_by_score**2 / squares, any_integer(1)) if squares > 0 else 0.0


@inner
def robust_levels_log_p(
    data: GrowthData,
    j: int,
    members: np.ndarray,
    scores: np.ndarray,
    line: Any,
    sums: LevelSums,
    k: int,
    room: Clusters,
) -> float:
    """The same test for k unordered levels.

    With e a subject's score in each level, t their total and p the levels' shares, g = e - t p.
    So V = sum e e' - p (sum t e)' - (sum t e) p' + p p' sum t^2.
    """
    variance, own, cross, floor = room.variance, room.vectors[0], room.vectors[1], room.vectors[2]
    for a in range(k):
        own[a], cross[a], room.singular[a] = 0.0, 0.0, False
        sums.rank[int(sums.code[a])] = a
        for b in range(k):
            variance[a, b] = 0.0
    squares, total, n_touched = 0.0, 0.0, 0
    for position, row in enumerate(members):
        if not np.isnan(data.x[j, row]):
            a, score = sums.rank[int(data.x[j, row])], data.weight[row] * (scores[row] - line.mean)
            if not room.singular[a]:  # which, until the factorisation, marks the levels touched
                room.singular[a], room.touched[n_touched], n_touched = True, a, n_touched + 1
            own[a], total = own[a] + score, total + score
        if ends_subject(room.subject, members, position):
            for a in room.touched[:n_touched]:
                cross[a] += total * own[a]
                for b in room.touched[:n_touched]:
                    variance[a, b] += own[a] * own[b]
            for a in room.touched[:n_touched]:
                own[a], room.singular[a] = 0.0, False
            squares, total, n_touched = squares + total * total, 0.0, 0
    for a in range(k):
        for b in range(k):
            p, q = sums.weight[a] / line.weight, sums.weight[b] / line.weight
            variance[a, b] += p * q * squares - p * cross[b] - q * cross[a]
        floor[a] = _SINGULAR * variance[a, a]
    cholesky(variance[: k - 1], floor, room.factor, room.singular)
    solved = room.vectors[3][: k - 1]
    solve(room.factor, sums.numerator, solved)
    statistic, df = 0.0, 0
    for a in range(k - 1):
        statistic, df = statistic + solved[a] * sums.numerator[a], df + (not room.singular[a])
    return log_upper_tail(statistic, df) if df else 0.0
