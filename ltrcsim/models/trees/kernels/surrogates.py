"""Surrogate splits: those of other covariates that best mimic a node's own (Breiman and others)."""

from typing import Any

import numpy as np

from ltrcsim.models.trees.kernels.sorting import count_observed
from ltrcsim.support.compiling import any_integer, inner

UNKNOWN = 2  # in `goes_left`, for a row that lacks the node's own covariate
MOST_LEVELS = 32  # a covariate with more would agree with any split
_TIE = 1 + 1e-11
Scan = tuple[float, float, float, float, float]


@inner
def add_surrogates(data: Any, work: Any, node: Any, majority: float, most: Any, at: int) -> int:
    """Write the best into `work.levels` from `at`, and return where they end.

    Each must send more weight the right way than `majority`, that of the larger child.
    """
    if most is None:
        return at
    agreement, extreme, low_is_left = work.scratch[0], work.scratch[1], work.scratch[2]
    for j in range(len(data.x)):
        x, members = data.x[j], work.order[j, node.first : node.end]
        agreement[j] = 0.0
        if j == node.feature or x[members[0]] == x[members[len(members) - 1]]:
            continue
        if data.n_levels[j] == 0:
            highest, lowest, left, right, _ = _scan(data, j, members, work.goes_left, np.nan)
            low_is_left[j] = highest + right >= left - lowest
            extreme[j] = highest if low_is_left[j] else lowest
            agreement[j] = max(highest + right, left - lowest)
        elif data.n_levels[j] <= MOST_LEVELS:
            agreement[j] = _write_levels(data, work, j, members, at)[0]
    for _ in range(most):
        best = any_integer(0)
        for j in range(len(data.x)):
            best = j if agreement[j] > agreement[best] * _TIE else best
        if not agreement[best] > majority * _TIE:
            break
        agreement[best], members = 0.0, work.order[best, node.first : node.end]
        if data.n_levels[best] > 0:
            at = _write_levels(data, work, best, members, at)[1]
        else:
            rule, at = work.levels[at], at + 1
            rule.code = _scan(data, best, members, work.goes_left, extreme[best])[4]
            rule.feature, rule.is_cut, rule.goes_left = best, True, low_is_left[best] > 0
    return at


@inner
def _scan(data: Any, j: int, members: np.ndarray, goes_left: np.ndarray, sought: float) -> Scan:
    """A cut's balance is the weight below it that goes left, less that which goes right.

    Return the highest and lowest balance, the weights of the two sides, and the first cut whose
    balance is `sought`. Finding that cut in a second scan spares the first its branches. Each side
    needs two rows, so a cut is judged when the second row above it comes.
    """
    x, tied = data.x[j], data.tied[j]
    if data.plain and data.unweighted and not tied and np.isnan(sought):
        return _scan_plain(members, goes_left)
    balance = total = highest = lowest = at_cut = 0.0
    seen, previous = 0, members[0]
    for position in range(count_observed(x, members)):
        row = members[np.uint64(position)]
        if goes_left[row] == UNKNOWN:
            continue
        highest, lowest = max(highest, at_cut), min(lowest, at_cut)
        at_cut = balance if seen >= 2 else 0.0
        if tied:
            at_cut *= x[row] > x[previous]
        if at_cut == sought:
            return highest, lowest, 0.0, 0.0, x[previous] / 2 + x[row] / 2
        balance += data.weight[row] * (2.0 * goes_left[row] - 1)
        total, previous, seen = total + data.weight[row], row, seen + 1
    return highest, lowest, (total + balance) / 2, (total - balance) / 2, np.nan


@inner
def _scan_plain(members: np.ndarray, goes_left: np.ndarray) -> Scan:
    """The usual first `_scan`, in whole numbers, which add up sooner."""
    balance, highest, lowest = 2 * any_integer(goes_left[members[0]]) - 1, 0, 0
    for position in range(1, len(members) - 2):
        balance += 2 * any_integer(goes_left[members[np.uint64(position)]]) - 1
        highest, lowest = max(highest, balance), min(lowest, balance)
    for row in members[max(len(members) - 2, 1) :]:
        balance += 2 * any_integer(goes_left[row]) - 1
    left = (len(members) + balance) / 2
    return float(highest), float(lowest), left, len(members) - left, np.nan


@inner
def _write_levels(data: Any, work: Any, j: int, members: np.ndarray, at: int) -> tuple[float, int]:
    """Send each level where most of it goes. Return the agreement, and where the entries end."""
    x, agreement, left, right = data.x[j], 0.0, 0.0, 0.0
    for position in range(len(members)):
        row = members[position]
        if np.isnan(x[row]):
            break
        left += data.weight[row] * (work.goes_left[row] == 1)
        right += data.weight[row] * (work.goes_left[row] == 0)
        if left + right > 0 and (
            position + 1 == len(members) or x[members[position + 1]] != x[row]
        ):
            rule, at = work.levels[at], at + 1
            rule.feature, rule.code, rule.is_cut, rule.goes_left = j, x[row], False, left >= right
            agreement, left, right = agreement + max(left, right), 0.0, 0.0
    return agreement, at
