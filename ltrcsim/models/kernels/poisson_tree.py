"""Growing a Poisson tree on events and exposures."""

import math
from typing import Any

from ltrcsim._compile import any_integer, inlined, inner
from ltrcsim.models.kernels.draws import Draws, draw_covariates
from ltrcsim.models.kernels.growth import (
    TIE,
    GrowthData,
    LevelSums,
    Limits,
    Workspace,
    keep_lowest_levels,
    may_split,
    observed,
    open_node,
    partition_orders,
    split,
    total_up,
    varies,
)
from ltrcsim.models.kernels.poisson_cuts import (
    ROUNDING,
    Cuts,
    Totals,
    best_cut,
    draw_cuts,
    list_groupings,
    list_thresholds,
    totals_of,
)


@inlined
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
            partition_orders(
                data, work, node, _open(left, limits, floor), _open(right, limits, floor)
            )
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
    nudged = below / 2 + above / 2 - ROUNDING * max(abs(below), abs(above))
    return below if nudged < below else nudged


@inner
def _choose_split(
    data: GrowthData, work: Workspace, sums: LevelSums, node: Any, limits: Limits, draws: Draws
) -> int:
    """Set the node's feature. Return how many go left, or 0 for no split."""
    n_left, to_beat = 0, TIE * node.events
    cuts = Cuts(work.spill, work.scratch[0], work.scratch[1], work.scratch[2])
    draw_covariates(draws, len(data.x))
    for j in draws.covariates:
        known = observed(data.x[j], work.order[j, node.first : node.end])
        if not varies(data.x[j], known):
            continue
        totals = Totals(node.events, node.exposure)
        if len(known) < node.end - node.first:
            totals = totals_of(data.counts, known)
        if totals.events <= 0:
            continue
        if data.n_levels[j] > 0:
            size, n_levels = list_groupings(data, j, known, limits.min_leaf, sums, cuts)
        else:
            size = list_thresholds(data, j, known, limits.min_leaf, cuts)
            size, n_levels = draw_cuts(cuts, size, draws), 0
        found, to_beat = best_cut(cuts, size, totals, to_beat)
        if found > 0:
            node.feature, n_left = j, found
            keep_lowest_levels(sums, n_levels, found, work.level_left[j])
    return n_left
