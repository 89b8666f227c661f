"""Growing a Poisson tree on events and exposures."""

import math
from typing import Any

from ltrcsim.models.trees.kernels.draws import Draws, draw_covariates
from ltrcsim.models.trees.kernels.growth import (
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
from ltrcsim.models.trees.kernels.poisson_cuts import (
    NO_CUT,
    ROUNDING,
    Cuts,
    Totals,
    best_cut,
    cuts_from,
    draw_cuts,
    list_groupings,
    list_thresholds,
    totals_of,
)
from ltrcsim.support.compiling import any_integer, inlined, inner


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
            n_levels = split(data, work, limits, index, n_left, n_nodes, n_levels)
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
    """Set the node's feature. Return how many go left, or 0 for no split.

    Judging a short list of cuts costs almost as much as judging a long one. So the covariates
    share one list, if it has room and they all divide the same rows at thresholds.
    """
    n_left, to_beat, n_rows = any_integer(0), TIE * node.events, node.end - node.first
    cuts = Cuts(work.spill, work.scratch[0], work.scratch[1], work.scratch[2])
    draw_covariates(draws, len(data.x))
    is_shared = data.plain and len(draws.covariates) * n_rows <= len(cuts.bound)
    size = any_integer(0)
    for position in range(len(draws.covariates)):
        j = draws.covariates[position]
        known = observed(data.x[j], work.order[j, node.first : node.end])
        totals, n_levels = Totals(node.events, node.exposure), any_integer(0)
        if len(known) < n_rows:
            totals = totals_of(data.counts, known)
        if varies(data.x[j], known) and totals.events > 0:
            if data.n_levels[j] > 0:
                size, n_levels = list_groupings(data, j, known, limits.min_leaf, sums, cuts)
            else:
                own = cuts_from(cuts, size)
                size += draw_cuts(own, list_thresholds(data, j, known, limits.min_leaf, own), draws)
        draws.n_listed[position] = size
        if is_shared and position + 1 < len(draws.covariates):
            continue
        best, to_beat = best_cut(cuts, size, totals, to_beat)
        if best != NO_CUT:
            node.feature, n_left = _owner(draws, best) if is_shared else j, cuts.n_left[best]
            keep_lowest_levels(sums, n_levels, n_left, work.level_left[j])
        size = 0
    return n_left


@inner
def _owner(draws: Draws, cut: int) -> int:
    """The covariate that a cut in the shared list belongs to."""
    position = 0
    for k in range(len(draws.covariates)):
        position += draws.n_listed[k] <= cut
    return draws.covariates[position]
