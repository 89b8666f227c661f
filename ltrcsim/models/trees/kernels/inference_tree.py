"""Growing a conditional inference tree on log-rank scores."""

import math
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.models.trees.kernels.association import LINE, Spread, Tests, run_tests, sum_by_level
from ltrcsim.models.trees.kernels.draws import Draws, draw_covariates, make_draws
from ltrcsim.models.trees.kernels.growth import (
    TIE,
    GrowthData,
    LevelSums,
    Limits,
    Sorted,
    Workspace,
    allowed_cuts,
    is_cut,
    keep_lowest_levels,
    make_growth_data,
    make_workspace,
    may_split,
    observed,
    open_node,
    partition_orders,
    rank_levels,
    split,
    total_up,
)
from ltrcsim.models.trees.kernels.log_rank_test import RiskSets, begin_node
from ltrcsim.models.trees.kernels.nodes import copy_of
from ltrcsim.models.trees.kernels.robust_association import Clusters
from ltrcsim.models.trees.kernels.scores import node_scores
from ltrcsim.support.compiling import any_integer, helper, inlined, inner, kernel
from ltrcsim.survival.exposure_spans import expose_exact, expose_intervals
from ltrcsim.survival.risk_sets import RiskTable, Rows, TimeOrder, expected_events
from ltrcsim.survival.turnbull import Spans, interval_scores

MOST_LEVELS_FOR_SUBSETS = 12
MIN_LEAF_SHARE = 0.01
COVARIATES_TRIED = 2


class Rules(NamedTuple):
    alpha: float
    adjust_for_all: bool
    scores: int  # their kind
    spans: Spans | None = None  # if events lie between two times


@kernel
def grow_one(
    covariates: Sorted,
    by_row: np.ndarray,
    rows: Rows,
    limits: Limits,
    rules: Rules,
    clusters: Clusters | None,
    risk_sets: RiskSets | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and levels of a single tree. Each node keeps a stretch of the first order."""
    order, n_features = covariates.order, len(covariates.x)
    expected = expected_events(rows, TimeOrder(order[n_features], order[n_features + 1]))
    data = make_growth_data(covariates, rows, expected)
    work, sums = make_workspace(data, order, limits)
    draws = make_draws(n_features, any_integer(0))
    n_nodes, n_levels = grow(
        data, by_row, rows, work, sums, limits, rules, clusters, risk_sets, draws, len(by_row)
    )
    return copy_of(work.nodes[:n_nodes]), copy_of(work.levels[:n_levels])


@inlined
def grow(
    data: GrowthData,
    by_row: np.ndarray,
    rows: Rows,
    work: Workspace,
    sums: LevelSums,
    limits: Limits,
    rules: Rules,
    clusters: Clusters | None,
    risk_sets: RiskSets | None,
    draws: Draws,
    n_rows: int,
) -> tuple[int, int]:
    """Fill `work.nodes` and `work.levels`, and return how many of each are used.

    The tree has the first `n_rows` of each order. `by_row` is the transpose of `data.x`.
    """
    n_features = len(data.x)
    table = RiskTable(work.scratch[0], work.scratch[1], work.scratch[2])
    scores = np.empty(len(by_row))
    lines = np.empty(n_features, LINE)
    tests = Tests(by_row, lines, np.empty(n_features), clusters, draws.covariates, risk_sets)
    index = n_levels = any_integer(0)
    n_nodes = index + 1
    open_node(work.nodes[0], index, n_rows, index)
    total_up(work.nodes[0], data, work.order[0, :n_rows])
    while index < n_nodes:
        node = work.nodes[index]
        node.risk = node.events / node.exposure if node.exposure > 0 else 1.0
        if may_split(node, limits):
            members = slice(node.first, node.end)
            order = TimeOrder(work.order[n_features][members], work.order[n_features + 1][members])
            _score(rows, order, rules.scores, rules.spans, table, scores, risk_sets)
            draw_covariates(draws, n_features)
            n_left = _choose_split(data, work, sums, node, scores, tests, limits, rules)
            if n_left > 0:
                n_levels = split(data, work, limits, index, n_left, n_nodes, n_levels)
                left, right = work.nodes[n_nodes], work.nodes[n_nodes + 1]
                partition_orders(
                    data, work, node, may_split(left, limits), may_split(right, limits)
                )
                n_nodes += 2
        index += 1
    return n_nodes, n_levels


@helper
def _score(
    rows: Rows,
    order: TimeOrder,
    kind: int,
    spans: Spans | None,
    table: RiskTable,
    scores: np.ndarray,
    risk_sets: RiskSets | None,
) -> None:
    """numba compiles only the branches that it needs."""
    if spans is None:
        node_scores(rows, order, kind, table, scores)
        if risk_sets is not None:
            n_jumps = expose_exact(rows, order, table, risk_sets.exposure)
            begin_node(risk_sets, n_jumps, rows.weight, order.by_stop)
    elif risk_sets is None:
        interval_scores(spans, rows.weight, order.by_stop, scores)
    else:
        n_jumps = expose_intervals(spans, rows.weight, order.by_stop, risk_sets.exposure)
        begin_node(risk_sets, n_jumps, rows.weight, order.by_stop)
        for row in order.by_stop:
            scores[row] = risk_sets.residual[row]


@inner
def _choose_split(
    data: GrowthData,
    work: Workspace,
    sums: LevelSums,
    node: Any,
    scores: np.ndarray,
    tests: Tests,
    limits: Limits,
    rules: Rules,
) -> int:
    """Set the node's feature, p-value and gain. Return how many go left, or 0 for no split."""
    n_tested, log_p = run_tests(data, work, sums, node, scores, tests), tests.log_p
    n_tests = len(log_p) if rules.adjust_for_all else n_tested
    min_leaf = max(limits.min_leaf, np.ceil(node.weight / (1 / MIN_LEAF_SHARE)))

    for _ in range(min(COVARIATES_TRIED, n_tested)):
        j = _first_smallest(log_p, tests.risk_sets)
        adjusted = -math.expm1(n_tests * math.log1p(-math.exp(log_p[j])))
        if not (adjusted < rules.alpha and log_p[j] < 0):  # even a forest needs scores that differ
            break
        known = observed(data.x[j], work.order[j, node.first : node.end])
        spread = Spread(tests.lines[j].weight, tests.lines[j].mean, tests.lines[j].squares)
        if data.n_levels[j] > 0:
            n_levels = sum_by_level(data, j, known, scores, spread.mean, sums)
            n_left, criterion = _best_grouping(sums, n_levels, spread, min_leaf, work.level_left[j])
        else:
            n_left, criterion = _best_cut(data, j, known, scores, spread, min_leaf)
        if n_left > 0:
            node.feature, node.p_value = j, adjusted
            node.gain = (spread.weight - 1) * spread.weight * criterion / spread.squares
            return n_left
        log_p[j] = np.inf
    return 0


@inner
def _first_smallest(log_p: np.ndarray, risk_sets: RiskSets | None) -> int:
    # The log-rank variance is a difference of sums, and so has fewer good digits.
    tie = TIE if risk_sets is None else 1e-7
    best = 0
    for j in range(1, len(log_p)):
        if log_p[j] < log_p[best] * (1 + tie):
            best = j
    return best


@inner
def _criterion(summed: float, left: float, total: float) -> float:
    """(sum of the centred scores on the left)^2 / (n_left * n_right)."""
    return summed * summed / (left * (total - left))


@inner
def _best_cut(
    data: GrowthData, j: int, known: np.ndarray, scores: np.ndarray, spread: Spread, min_leaf: float
) -> tuple[int, float]:
    fewest, most = allowed_cuts(data, known, min_leaf)
    summed = left = 0.0
    n_left, best = 0, -1.0
    for position in range(most):
        row = known[position]
        left += data.weight[row]
        summed += data.weight[row] * (scores[row] - spread.mean)
        if position + 1 >= fewest and is_cut(data, j, row, known[position + 1]):
            criterion = _criterion(summed, left, spread.weight)
            if criterion > best * (1 + TIE):
                n_left, best = position + 1, criterion
    return n_left, best


@inner
def _best_grouping(
    sums: LevelSums, n_levels: int, spread: Spread, min_leaf: float, level_left: np.ndarray
) -> tuple[int, float]:
    """Mark the levels that go left. The first result is 0 if no grouping is allowed."""
    if n_levels <= MOST_LEVELS_FOR_SUBSETS:
        return _best_subset(sums, n_levels, spread, min_leaf, level_left)
    rank_levels(sums, n_levels)
    summed = left = 0.0
    n_left, best = any_integer(0), -1.0
    for position in range(n_levels - 1):
        left += sums.weight[sums.rank[position]]
        summed += sums.numerator[sums.rank[position]]
        if min(left, spread.weight - left) >= min_leaf:
            criterion = _criterion(summed, left, spread.weight)
            if criterion > best * (1 + TIE):
                n_left, best = position + 1, criterion
    keep_lowest_levels(sums, n_levels, n_left, level_left)
    return n_left, best


@inner
def _best_subset(
    sums: LevelSums, n_levels: int, spread: Spread, min_leaf: float, level_left: np.ndarray
) -> tuple[int, float]:
    """Try every subset that holds the first level. A subset is the bits of an odd number."""
    chosen, best = 0, -1.0
    for subset in range(1, (1 << n_levels) - 1, 2):
        summed = left = 0.0
        for level in range(n_levels):
            left += sums.weight[level] * (subset >> level & 1)
            summed += sums.numerator[level] * (subset >> level & 1)
        if min(left, spread.weight - left) >= min_leaf:
            criterion = _criterion(summed, left, spread.weight)
            if criterion > best * (1 + TIE):
                chosen, best = subset, criterion
    for level in range(n_levels):
        level_left[int(sums.code[level])] = chosen >> level & 1
    return chosen, best
