"""Surrogate splits: those of other covariates that best mimic a node's own (Breiman and others)."""

from typing import Any

import numpy as np

from ltrcsim.support.compiling import inner

UNKNOWN = 2  # in `goes_left`, for a row that lacks the node's own covariate
MOST_LEVELS = 32  # a covariate with more would agree with any split
_TIE = 1 + 1e-11


@inner
def add_surrogates(data: Any, work: Any, node: Any, majority: float, most: int, at: int) -> int:
    """Write the best into `work.levels` from `at`, and return where they end.

    Each must send more weight the right way than `majority`, that of the larger child.
    """
    agreement, cut, low_is_left = work.scratch[0], work.scratch[1], work.scratch[2]
    for j in range(len(data.x)):
        x, members = data.x[j], work.order[j, node.first : node.end]
        agreement[j] = 0.0
        if j == node.feature or x[members[0]] == x[members[len(members) - 1]]:
            continue
        if data.n_levels[j] == 0:
            agreement[j], cut[j], low_is_left[j] = _best_cut(
                x, members, data.weight, work.goes_left
            )
        elif data.n_levels[j] <= MOST_LEVELS:
            agreement[j] = _write_levels(data, work, j, members, at)[0]
    for _ in range(most):
        best = 0
        for j in range(len(data.x)):
            best = j if agreement[j] > agreement[best] * _TIE else best
        if not agreement[best] > majority * _TIE:
            break
        agreement[best] = 0.0
        if data.n_levels[best] > 0:
            at = _write_levels(data, work, best, work.order[best, node.first : node.end], at)[1]
        else:
            rule, at = work.levels[at], at + 1
            rule.feature, rule.code, rule.is_cut = best, cut[best], True
            rule.goes_left = low_is_left[best] > 0
    return at


@inner
def _best_cut(
    x: np.ndarray, members: np.ndarray, weight: np.ndarray, goes_left: np.ndarray
) -> tuple[float, float, float]:
    """The weight that it sends the right way, the cut, and 1 if the lower values go left.

    Each side needs two rows, so a cut is judged when the second row above it comes.
    """
    balance = total = highest = lowest = at_highest = at_lowest = 0.0
    previous = cut = at_cut = 0.0
    seen = 0
    for position in range(len(members)):
        row = members[position]
        value, side = x[row], goes_left[row]
        if np.isnan(value):
            break
        if side == UNKNOWN:
            continue
        if at_cut > highest:
            highest, at_highest = at_cut, cut
        if at_cut < lowest:
            lowest, at_lowest = at_cut, cut
        at_cut, cut = balance * (seen >= 2 and value > previous), previous / 2 + value / 2
        balance += weight[row] * (2.0 * side - 1)
        total, previous, seen = total + weight[row], value, seen + 1
    as_it_is, reversed_ = highest + (total - balance) / 2, (total + balance) / 2 - lowest
    return (as_it_is, at_highest, 1.0) if as_it_is >= reversed_ else (reversed_, at_lowest, 0.0)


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
