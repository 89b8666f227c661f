"""Finding the cut that lowers a node's Poisson deviance most.

The allowed cuts are listed first, and judged afterwards. Both loops are then short, and the second
runs on several cuts at once.
"""

import math
from typing import NamedTuple

import numpy as np

from ltrcsim.models.trees.kernels.draws import Draws, is_drawn
from ltrcsim.models.trees.kernels.growth import (
    TIE,
    GrowthData,
    LevelSums,
    allowed_cuts,
    rank_levels,
)
from ltrcsim.support.compiling import any_integer, inlined, inner
from ltrcsim.survival.risk_sets import ONE

ROUNDING = 4 * np.finfo(float).eps
NO_CUT = -1
_LABEL = 2**32 - 1


class Totals(NamedTuple):
    events: float
    exposure: float


class Cuts(NamedTuple):
    """For each cut: how many rows or levels lie on its left, and their events and exposure."""

    n_left: np.ndarray
    events: np.ndarray
    exposure: np.ndarray
    bound: np.ndarray  # on the cut's gain


@inlined
def cuts_from(cuts: Cuts, first: int) -> Cuts:
    return Cuts(cuts.n_left[first:], cuts.events[first:], cuts.exposure[first:], cuts.bound[first:])


@inner
def totals_of(counts: np.ndarray, members: np.ndarray) -> Totals:
    events = exposure = 0.0
    for position in range(len(members)):
        events += counts[members[position]].events
        exposure += counts[members[position]].exposure
    return Totals(events, exposure)


@inner
def list_thresholds(
    data: GrowthData, j: int, known: np.ndarray, min_leaf: float, cuts: Cuts
) -> int:
    """List the cuts between distinct values that leave enough on each side, and count them."""
    counts, x = data.counts, data.x[j]
    fewest, most = allowed_cuts(data, known, min_leaf)
    if fewest > most:
        return 0
    events, exposure = totals_of(counts, known[:fewest])
    if not data.tied[j]:  # reading x would be a cache miss
        first_right = known[fewest : most + 1]
        for k in range(len(first_right)):
            row = first_right[k]
            cuts.n_left[k], cuts.events[k], cuts.exposure[k] = fewest + k, events, exposure
            events, exposure = events + counts[row].events, exposure + counts[row].exposure
        return len(first_right)
    # The first row that must go right ends the search, so no loop needs to count its rows.
    size, n_left = np.uint64(0), np.uint64(fewest)
    value, last_value = x[known[fewest - 1]], x[known[most]]
    while value < last_value:
        row = known[n_left]
        while x[row] == value:
            events, exposure = events + counts[row].events, exposure + counts[row].exposure
            n_left += ONE
            row = known[n_left]
        cuts.n_left[size], cuts.events[size], cuts.exposure[size] = n_left, events, exposure
        size, value = size + ONE, x[row]
    return any_integer(size)


@inner
def list_groupings(
    data: GrowthData, j: int, known: np.ndarray, min_leaf: float, sums: LevelSums, cuts: Cuts
) -> tuple[int, int]:
    """As `list_thresholds`, over the levels in the order of their rates. Count the levels too."""
    n_levels = _sum_by_level(data, j, known, sums)
    rank_levels(sums, n_levels)
    events = exposure = left = right = 0.0
    for level in range(n_levels):
        right += sums.weight[level]
    size = 0
    for position in range(n_levels - 1):
        level = sums.rank[position]
        events, exposure = events + sums.numerator[level], exposure + sums.denominator[level]
        left, right = left + sums.weight[level], right - sums.weight[level]
        cuts.n_left[size], cuts.events[size], cuts.exposure[size] = position + 1, events, exposure
        size += min(left, right) >= min_leaf
    return size, n_levels


@inner
def _sum_by_level(data: GrowthData, j: int, known: np.ndarray, sums: LevelSums) -> int:
    """Sum the events and exposures of each level present, and return how many there are."""
    level = -1
    for row in known:
        if level < 0 or data.x[j, row] != sums.code[level]:
            level += 1
            sums.code[level] = data.x[j, row]
            sums.weight[level] = sums.numerator[level] = sums.denominator[level] = 0.0
        sums.weight[level] += data.weight[row]
        sums.numerator[level] += data.counts[row].events
        sums.denominator[level] += data.counts[row].exposure
    return level + 1


@inner
def draw_cuts(cuts: Cuts, size: int, draws: Draws) -> int:
    """Keep as many of the listed cuts as a forest's node may try, and count them."""
    if not 0 < draws.most_cuts < size:
        return size
    kept = 0
    for k in range(size):
        if is_drawn(draws.state, draws.most_cuts - kept, size - k):
            cuts.n_left[kept] = cuts.n_left[k]
            cuts.events[kept], cuts.exposure[kept] = cuts.events[k], cuts.exposure[k]
            kept += 1
    return kept


@inner
def best_cut(cuts: Cuts, size: int, totals: Totals, to_beat: float) -> tuple[int, float]:
    """The first cut with the largest gain above `to_beat`, or NO_CUT; and the new gain to beat."""
    total, rate = totals.events, totals.events / totals.exposure
    contenders = highest = 0
    for k in range(size):
        cuts.bound[k] = bound = _gain_bound(cuts.events[k], rate * cuts.exposure[k], total)
        contenders += bound > to_beat
        highest = max(highest, _labelled(bound, k))
    if contenders == 0:
        return NO_CUT, to_beat

    # The cut with the highest bound is nearly the best, so its gain rules out most of the others.
    likeliest = highest & _LABEL
    its_gain = _gain(cuts.events[likeliest], rate * cuts.exposure[likeliest], total)
    best, to_beat = NO_CUT, max(to_beat, its_gain - 2 * TIE * total)
    first, last = size, 0
    for k in range(size):
        first = min(first, k if cuts.bound[k] > to_beat else size)
        last = max(last, k if cuts.bound[k] > to_beat else 0)
    for k in range(first, last + 1):
        if cuts.bound[k] > to_beat:
            expected = rate * cuts.exposure[k]
            gain = its_gain if k == likeliest else _gain(cuts.events[k], expected, total)
            if gain > to_beat:
                best, to_beat = k, gain + TIE * total
    return best, to_beat


@inner
def _labelled(value: float, label: int) -> int:
    """A positive value's leading bits, and then a label. The largest tells where it came from."""
    return any_integer(np.float64(value).view(np.int64)) & ~_LABEL | label


@inner
def _gain(events: float, expected: float, total: float) -> float:
    """The sum of D log(D / expected D) over both sides, given the left side's D and expected D."""
    negligible = ROUNDING * total
    gain = 0.0
    for d, m in ((events, expected), (total - events, total - expected)):
        if d > negligible:
            gain += d * math.log(d / max(m, negligible))
    return gain


@inner
def _gain_bound(events: float, expected: float, total: float) -> float:
    """A bound on `_gain` that needs no logarithm.

    Each side's D log(D / m) - (D - m) is at most (D - m)^2 / (m + min(D, m)). Near the best cut
    this is about half of Pearson's chi-squared, and so nearly tight.
    """
    excess, negligible = events - expected, ROUNDING * total
    left = max(expected + min(events, expected), negligible)
    right = max(2 * total - expected - max(events, expected), negligible)
    return excess * excess * (left + right) / (left * right)
