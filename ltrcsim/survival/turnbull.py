"""Turnbull's estimate with delayed entry, by the hazard's jumps, and Finkelstein's scores.

The likelihood is concave in the jumps. It is climbed by steps of EM and of the iterative convex
minorant in turn (Wellner and Zhan, 1997), until its gradient vanishes.
"""

import math
from typing import NamedTuple

import numpy as np

from ltrcsim.support.compiling import helper, inner, kernel

CERTAIN = 40.0  # the jump where nobody is known to survive
_TOLERANCE, _MOST_STEPS, _MOST_HALVINGS = 1e-7, 5000, 12


class Spans(NamedTuple):
    """For each row, how many of the candidate times have passed at its start, left and right.

    A censored row's right is its left.
    """

    start: np.ndarray
    left: np.ndarray
    right: np.ndarray


class Estimate(NamedTuple):
    """The hazard jumps at the candidates `at`. `spans` count only those, for the rows given."""

    at: np.ndarray
    jump: np.ndarray
    spans: Spans


@kernel
def estimate(every: Spans, weight: np.ndarray, members: np.ndarray) -> Estimate:
    at, spans = _innermost(every, members)
    size, own = len(at), np.empty(len(members))
    exposed, endless = np.zeros(size + 1), np.zeros(size + 1, np.int64)
    seen, covered, right = np.zeros(size + 1, np.int64), np.zeros(size + 1), spans.right.copy()
    for i in range(len(own)):
        own[i] = weight[members[i]]
        exposed[spans.start[i]] += own[i]
        exposed[spans.left[i]] -= own[i]
        seen[spans.start[i]] += 1
        seen[spans.left[i]] -= 1
    for k in range(size):
        exposed[k + 1] += exposed[k]
        seen[k + 1] += seen[k]
        endless[k + 1] = endless[k] + (seen[k] == 0)
    for i in range(len(own)):
        if endless[right[i]] > endless[spans.left[i]]:  # its event is then certain, at no cost
            right[i] = spans.left[i]
        covered[spans.left[i]] += own[i]
        covered[right[i]] -= own[i]
    jump = np.zeros(size)
    for k in range(size):
        covered[k + 1] += covered[k]
        exposed[k] = exposed[k] if seen[k] else 0.0
        jump[k] = 1 / size if seen[k] else 0.0
    _climb(Spans(spans.start, spans.left, right), own, exposed, covered, jump)
    for k in range(size):
        jump[k] = jump[k] if seen[k] else CERTAIN
    return Estimate(at, jump, spans)


@kernel
def interval_scores(
    every: Spans, weight: np.ndarray, members: np.ndarray, scores: np.ndarray
) -> None:
    """U = g / (exp(g) - 1) - (H(left) - H(start)), where g = H(right) - H(left)."""
    _, jump, spans = estimate(every, weight, members)
    hazard = np.zeros(len(jump) + 1)
    _accumulate(jump, hazard)
    for i in range(len(members)):
        g = hazard[spans.right[i]] - hazard[spans.left[i]]
        own = g / math.expm1(g) if spans.right[i] > spans.left[i] else 0.0
        scores[members[i]] = own - (hazard[spans.left[i]] - hazard[spans.start[i]])


@helper
def _innermost(every: Spans, members: np.ndarray) -> tuple[np.ndarray, Spans]:
    """Only a right end or an entry that comes next after a left end can have a jump."""
    size = 0
    for row in members:
        size = max(size, every.right[row])
    opens, closes = np.zeros(size + 1, np.bool_), np.zeros(size + 1, np.bool_)
    depth = np.zeros(size + 1, np.int64)
    for row in members:
        opens[every.left[row]] = closes[every.start[row]] = True
        closes[every.right[row]] |= every.right[row] > every.left[row]
        depth[every.left[row]] += 1
        depth[every.right[row]] -= 1
    at, passed, is_open = np.empty(size, np.int64), np.zeros(size + 1, np.int64), False
    for k in range(size):
        is_open, at[passed[k]] = is_open or opens[k], k
        passed[k + 1] = passed[k] + (is_open and closes[k + 1] and depth[k] > 0)
        is_open = is_open and not closes[k + 1]
        depth[k + 1] += depth[k]
    own = np.empty((3, len(members)), np.int64)
    for i, row in enumerate(members):
        own[0, i], own[1, i] = passed[every.start[row]], passed[every.left[row]]
        own[2, i] = passed[every.right[row]]
    return at[: passed[size]], Spans(own[0], own[1], own[2])


@helper
def _climb(
    spans: Spans, weight: np.ndarray, exposed: np.ndarray, covered: np.ndarray, jump: np.ndarray
) -> None:
    size = len(jump)
    room, ends = np.zeros((7, size + 1)), np.empty(size + 1, np.int64)
    hazard, pull, curvature, target, trial = room[0], room[1], room[2], room[3], room[4]
    _derivatives(spans, weight, exposed, jump, hazard, pull, curvature)
    for _ in range(_MOST_STEPS):
        worst = 0.0
        for k in range(size):
            if exposed[k] > 0:
                slope = pull[k] / exposed[k] - 1
                worst = max(worst, slope, -slope * min(jump[k] * size, 1.0))
                jump[k] *= (pull[k] + covered[k]) / (exposed[k] + covered[k])
        if worst < _TOLERANCE:
            return
        value = _derivatives(spans, weight, exposed, jump, hazard, pull, curvature)
        for k in range(size):
            following = pull[k + 1] - exposed[k + 1] if k + 1 < size else 0.0
            curvature[k] = curvature[k + 1] + 1e-3 * weight[0]
            target[k] = hazard[k + 1] + (pull[k] - exposed[k] - following) / curvature[k]
        _make_rising(target[:size], curvature, room[5], room[6], ends)
        for halvings in range(_MOST_HALVINGS):
            for k in range(size):
                aim = max(target[k], 0.0) - (max(target[k - 1], 0.0) if k else 0.0)
                trial[k] = (jump[k] + (aim - jump[k]) / 2**halvings) * (exposed[k] > 0)
            found = _derivatives(spans, weight, exposed, trial[:size], hazard, pull, curvature)
            if found >= value - 1e-14 * abs(value):
                for k in range(size):
                    jump[k] = trial[k]
                break
        else:
            _derivatives(spans, weight, exposed, jump, hazard, pull, curvature)


@inner
def _accumulate(jump: np.ndarray, hazard: np.ndarray) -> None:
    for k in range(len(jump)):
        hazard[k + 1] = hazard[k] + jump[k]


@inner
def _derivatives(
    spans: Spans,
    weight: np.ndarray,
    exposed: np.ndarray,
    jump: np.ndarray,
    hazard: np.ndarray,
    pull: np.ndarray,
    curvature: np.ndarray,
) -> float:
    """The log likelihood. Its slope by a jump is `pull` - `exposed`; `curvature` is by `hazard`."""
    _accumulate(jump, hazard)
    value, product = 0.0, 1.0
    for k in range(len(hazard)):
        pull[k] = curvature[k] = 0.0
    for i in range(len(weight)):
        left, right = spans.left[i], spans.right[i]
        if right > left:
            chance = -math.expm1(hazard[left] - hazard[right])
            slope = weight[i] * (1 - chance) / chance
            if weight[i] == 1 and min(chance, product) > 1e-100:  # logarithms are slow
                product *= chance
            else:
                value, product = value + weight[i] * np.log(chance) + np.log(product), 1.0
            pull[left] += slope
            pull[right] -= slope
            curvature[left] += slope / chance
            curvature[right] += slope / chance
    for k in range(len(jump)):
        pull[k + 1] += pull[k]
        value -= exposed[k] * jump[k]
    return value + np.log(product)


@inner
def _make_rising(
    values: np.ndarray, weight: np.ndarray, means: np.ndarray, totals: np.ndarray, ends: np.ndarray
) -> None:
    """The nearest sequence that never falls, by pooling neighbours."""
    count = 0
    for k in range(len(values)):
        mean, total = values[k], weight[k]
        while count and means[count - 1] >= mean:
            count -= 1
            mean = (mean * total + means[count] * totals[count]) / (total + totals[count])
            total += totals[count]
        means[count], totals[count], ends[count] = mean, total, k
        count += 1
    block = 0
    for k in range(len(values)):
        block += k > ends[block]
        values[k] = means[block]
