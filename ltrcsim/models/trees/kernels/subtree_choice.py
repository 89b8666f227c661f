"""Growing LTRCART on all rows and on each fold's, to score the subtrees on held-out rows."""

import math
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.models.trees.kernels.draws import make_draws
from ltrcsim.models.trees.kernels.growth import (
    GrowthData,
    Limits,
    Sorted,
    make_growth_data,
    make_workspace,
    select_rows,
)
from ltrcsim.models.trees.kernels.nodes import LEAF, child_for, copy_of
from ltrcsim.models.trees.kernels.poisson_tree import grow, plant
from ltrcsim.models.trees.kernels.sorting import columns_of, sorted_orders
from ltrcsim.models.trees.kernels.weakest_link import set_complexities
from ltrcsim.support.compiling import any_integer, inner, kernel
from ltrcsim.survival.risk_sets import ROW, Rows

# A node's deviance on the held-out rows, with its squares. `first` is its smallest subtree.
_HELD_OUT = np.dtype([("log_risk", float), ("deviance", float), ("square", float), ("first", int)])


class Grower(NamedTuple):
    """All that the full tree and the folds' trees are grown from."""

    covariates: Sorted
    rows: Rows
    exposure: np.ndarray
    limits: Limits


def make_grower(
    values: np.ndarray,
    n_levels: np.ndarray,
    rows: Rows,
    exposure: np.ndarray,
    limits: Limits,
    positions: np.ndarray | None = None,
) -> Grower:
    """Row i of the grower is row positions[i] of the training data."""
    if positions is not None:
        rows, exposure = rows.take(positions), exposure[positions]
    x = columns_of(values, positions)
    order, tied = sorted_orders(x)
    return Grower(Sorted(x, n_levels, tied, order), rows, exposure, limits)


def grow_in_full(grower: Grower, cp: float) -> tuple[Any, ...]:
    """The tree on all rows, as `grow_and_score` returns it."""
    everyone = np.ones((1, len(grower.exposure)), bool)
    return grow_and_score(grower, everyone, ~everyone, np.empty(0), np.empty((2, 0)), cp)[1:]


@kernel
def grow_and_score(
    grower: Grower,
    training: np.ndarray,
    held_out: np.ndarray,
    path: np.ndarray,
    moments: np.ndarray,
    cp: float,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, float]:
    """Grow a tree for each fold, and add its held-out deviances to `moments`.

    `training` and `held_out` are masks of shape (folds, rows). `path` holds the penalty of each
    nested subtree. A subtree is represented by the geometric mean of the penalties that bound it.
    With no path, `cp` limits the growth.

    Return the weight held out, and the last tree: its nodes, its levels, the rows in the order of
    their nodes, and the penalty down to which it was grown.
    """
    covariates, rows, exposure, limits = grower
    data, total, scored = make_growth_data(covariates, rows, exposure), 0.0, 0.0
    for row in range(len(exposure)):
        data.saturated[row] = -rows.weight[row] * math.log(exposure[row] if rows.event[row] else 1)
        total += rows.weight[row]
    work, sums = make_workspace(data, np.empty(covariates.order.shape, ROW), limits)
    penalties, draws = np.empty(len(path)), make_draws(len(data.x), any_integer(0))
    for fold in range(len(training)):
        plant(data, work, select_rows(covariates.order, training[fold], work.order))
        floor = max(cp * work.nodes[0].deviance, 0.0)
        for k in range(len(path)):
            typical = math.sqrt(path[k - 1] * path[k]) if k else 10 * path[0]
            floor = penalties[k] = typical * (work.nodes[0].weight / total)
        n_nodes, n_levels = grow(data, work, sums, limits, floor, draws)
        nodes, totals = work.nodes[:n_nodes], np.zeros(n_nodes, _HELD_OUT)
        set_complexities(nodes)
        scored += _pass_down(data, nodes, work.levels, held_out[fold], totals)
        _add_to_subtrees(nodes, totals, penalties, moments)
    return scored, copy_of(nodes), copy_of(work.levels[:n_levels]), copy_of(work.order[0]), floor


@inner
def _pass_down(
    data: GrowthData,
    nodes: np.ndarray,
    levels: np.ndarray,
    held_out: np.ndarray,
    totals: np.ndarray,
) -> float:
    """Score each held-out row in every node on its way to a leaf. Return the rows' weight."""
    for k in range(len(nodes)):
        totals[k].log_risk = math.log(nodes[k].risk)
    scored, by_row = 0.0, data.x.T
    for row in range(len(held_out)):
        if not held_out[row]:
            continue
        events, exposure = data.counts[row].events, data.counts[row].exposure
        index, inverse_weight = np.uint64(0), 1 / data.weight[row]
        scored += data.weight[row]
        while True:
            node, total = nodes[index], totals[index]
            log_likelihood = events * total.log_risk - node.risk * exposure
            deviance = 2 * (data.saturated[row] - events - log_likelihood)
            total.deviance += deviance
            total.square += deviance * deviance * inverse_weight
            if node.feature == LEAF:
                break
            index = np.uint64(child_for(node, levels, by_row, row))
    return scored


@inner
def _add_to_subtrees(
    nodes: np.ndarray, totals: np.ndarray, penalties: np.ndarray, moments: np.ndarray
) -> None:
    """Add each node's totals to the subtrees in which it is a leaf.

    `moments` has a column for each of the descending `penalties`. A node is a leaf from the one
    that lets its parent split, until one is below its own complexity.
    """
    for index in range(len(nodes)):
        node, total = nodes[index], totals[index]
        k = total.first
        while k < len(penalties) and not node.complexity > penalties[k]:
            moments[0, k] += total.deviance
            moments[1, k] += total.square
            k += 1
        if node.feature != LEAF:
            totals[node.left].first = totals[node.left + 1].first = k
