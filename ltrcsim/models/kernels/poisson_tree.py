"""Growing a Poisson tree on events and exposures."""

import math
from typing import Any, NamedTuple

import numpy as np

from ltrcsim._compile import any_integer, inner
from ltrcsim._prefetch import fetch_ahead
from ltrcsim.models.kernels.draws import Draws, draw_covariates, is_drawn
from ltrcsim.models.kernels.growth import (
    TIE,
    GrowthData,
    LevelSums,
    Limits,
    Workspace,
    allowed_cuts,
    is_cut,
    keep_lowest_levels,
    may_split,
    observed,
    open_node,
    partition_orders,
    rank_levels,
    split,
    total_up,
    varies,
)

_ROUNDING = 4 * np.finfo(float).eps


class Totals(NamedTuple):
    events: float
    exposure: float


@inner
def grow(
    data: GrowthData, work: Workspace, sums: LevelSums, limits: Limits, floor: float, draws: Draws
) -> tuple[int, int]:
    """Grow from the planted root, splitting only nodes of deviance above `floor`.

    Return how many of `work.nodes` and `work.levels` are used.
    """
    index = n_levels = any_integer(0)
    n_nodes, prior = index + 1, _prior(work.nodes[0])
    while index < n_nodes:
        node = work.nodes[index]
        n_left = (
            _choose_split(data, work, sums, node, limits, draws)
            if _open(node, limits, floor)
            else 0
        )
        if n_left > 0:
            n_levels = split(data, work, index, n_left, n_nodes, n_levels)
            left, right = work.nodes[n_nodes], work.nodes[n_nodes + 1]
            _set_rate(left, prior)
            _set_rate(right, prior)
            node.threshold = _just_below_midpoint(node.below, node.above)
            node.gain = node.deviance - left.deviance - right.deviance
            final = not (_open(left, limits, floor) or _open(right, limits, floor))
            partition_orders(data, work, node, 1 if final else len(work.order))
            n_nodes += 2
        index += 1
    return n_nodes, n_levels


@inner
def plant(data: GrowthData, work: Workspace, n_rows: int) -> None:
    """Make the root from the first `n_rows` of each order."""
    root = work.nodes[0]
    open_node(root, any_integer(0), n_rows, any_integer(0))
    total_up(root, data, work.order[0, :n_rows])
    _set_rate(root, _prior(root))


@inner
def _prior(root: Any) -> float:
    return root.exposure / root.events if root.events > 0 else 1.0


@inner
def _open(node: Any, limits: Limits, floor: float) -> bool:
    return may_split(node, limits) and node.deviance > floor


@inner
def _set_rate(node: Any, prior: float) -> None:
    """The shrunk rate (D + 1) / (E + prior), and the Poisson deviance of the rows at it."""
    node.risk = (node.events + 1) / (node.exposure + prior)
    log_likelihood = node.events * math.log(node.risk) - node.risk * node.exposure
    node.deviance = 2 * (node.saturated - node.events - log_likelihood)


@inner
def _just_below_midpoint(below: float, above: float) -> float:
    """The midpoint itself goes right, as in rpart, however the covariate's units round it."""
    nudged = below / 2 + above / 2 - _ROUNDING * max(abs(below), abs(above))
    return below if nudged < below else nudged


@inner
def _choose_split(
    data: GrowthData, work: Workspace, sums: LevelSums, node: Any, limits: Limits, draws: Draws
) -> int:
    """Set the node's feature. Return how many go left, or 0 for no split."""
    n_left, to_beat = 0, TIE * node.events
    draw_covariates(draws, len(data.x))
    for j in draws.covariates:
        known = observed(data.x[j], work.order[j, node.first : node.end])
        if not varies(data.x[j], known):
            continue
        totals = Totals(node.events, node.exposure)
        if len(known) < node.end - node.first:
            totals = _totals(data.counts, known)
        if totals.events <= 0:
            continue
        if data.n_levels[j] > 0:
            n_levels = _sum_by_level(data, j, known, sums)
            found, to_beat = _best_grouping(sums, n_levels, totals, limits.min_leaf, to_beat)
            keep_lowest_levels(sums, n_levels, found, work.level_left[j])
        else:
            found, to_beat = _best_cut(data, j, known, totals, limits.min_leaf, to_beat, draws)
        if found > 0:
            node.feature, n_left = j, found
    return n_left


@inner
def _totals(counts: np.ndarray, members: np.ndarray) -> Totals:
    events = exposure = 0.0
    for row in members:
        events += counts[row].events
        exposure += counts[row].exposure
    return Totals(events, exposure)


@inner
def _gain(events: float, expected: float, total: float) -> float:
    """The sum of D log(D / expected D) over both sides, given the left side's D and expected D."""
    negligible = _ROUNDING * total
    gain = 0.0
    for d, m in ((events, expected), (total - events, total - expected)):
        if d > negligible:
            gain += d * math.log(d / max(m, negligible))
    return gain


@inner
def _may_beat(events: float, expected: float, total: float, to_beat: float) -> bool:
    """Test a bound on `_gain` that needs no logarithm and no division.

    Each side's D log(D / m) - (D - m) is at most (D - m)^2 / (m + min(D, m)). Near the best cut
    this is about half of Pearson's chi-squared, and so nearly tight.
    """
    excess = events - expected
    left = 2 * expected + min(excess, 0.0)
    right = 2 * (total - expected) - max(excess, 0.0)
    return excess * excess * (left + right) > to_beat * left * right


@inner
def _best_cut(
    data: GrowthData,
    j: int,
    known: np.ndarray,
    totals: Totals,
    min_leaf: float,
    to_beat: float,
    draws: Draws,
) -> tuple[int, float]:
    """The first cut with the largest gain above `to_beat` (0 if none), and the new gain to beat."""
    counts, rate = data.counts, totals.events / totals.exposure
    fewest, most = allowed_cuts(data.weight, known, min_leaf)
    events, exposure = _totals(counts, known[: fewest - 1])
    candidates = known[fewest - 1 :]
    n_left, wanted, left = 0, draws.most_cuts, 0
    for step in range(most - fewest + 1 if draws.most_cuts else 0):
        left += is_cut(data, j, candidates[step], candidates[step + 1])
    for step in range(most - fewest + 1):
        fetch_ahead(counts, candidates, step)
        row = candidates[step]
        events += counts[row].events
        exposure += counts[row].exposure
        differs = is_cut(data, j, row, candidates[step + 1])
        if draws.most_cuts and differs:
            differs = is_drawn(draws.state, wanted, left)
            wanted, left = wanted - differs, left - 1
        if differs and _may_beat(events, rate * exposure, totals.events, to_beat):
            gain = _gain(events, rate * exposure, totals.events)
            if gain > to_beat:
                n_left, to_beat = fewest + step, gain + TIE * totals.events
    return n_left, to_beat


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
def _best_grouping(
    sums: LevelSums, n_levels: int, totals: Totals, min_leaf: float, to_beat: float
) -> tuple[int, float]:
    """As `_best_cut`, over the levels in the order of their rates."""
    rank_levels(sums, n_levels)
    events = exposure = left = right = 0.0
    for level in range(n_levels):
        right += sums.weight[level]
    n_left = 0
    for position in range(n_levels - 1):
        level = sums.rank[position]
        events, exposure = events + sums.numerator[level], exposure + sums.denominator[level]
        left, right = left + sums.weight[level], right - sums.weight[level]
        gain = _gain(events, exposure * totals.events / totals.exposure, totals.events)
        if min(left, right) >= min_leaf and gain > to_beat:
            n_left, to_beat = position + 1, gain + TIE * totals.events
    return n_left, to_beat
