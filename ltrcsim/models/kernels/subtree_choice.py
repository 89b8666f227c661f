"""Growing LTRCART on all rows and on each fold's, to score the subtrees on held-out rows."""

import math
from typing import NamedTuple

import numpy as np

from ltrcsim._compile import inner, kernel
from ltrcsim.models.kernels.draws import Draws, make_draws
from ltrcsim.models.kernels.growth import (
    GrowthData,
    LevelSums,
    Limits,
    Workspace,
    make_growth_data,
    make_workspace,
    select_rows,
)
from ltrcsim.models.kernels.nodes import child_for, copy_of
from ltrcsim.models.kernels.poisson_tree import grow, plant
from ltrcsim.models.kernels.sorting import columns_of, sorted_orders
from ltrcsim.models.kernels.weakest_link import set_complexities
from ltrcsim.survival.risk_sets import Rows


class Grower(NamedTuple):
    """`order` sorts all rows by each covariate. Every tree is grown in the same `work`."""

    data: GrowthData
    order: np.ndarray
    work: Workspace
    sums: LevelSums
    limits: Limits
    draws: Draws


def make_grower(
    values: np.ndarray,
    n_levels: np.ndarray,
    rows: Rows,
    exposure: np.ndarray,
    limits: Limits,
    positions: np.ndarray,
) -> Grower:
    """Row i of the grower is row positions[i] of the training data."""
    x, rows = columns_of(values, positions), rows.take(positions)
    order, tied = sorted_orders(x)
    exposure = exposure[positions]
    saturated = -rows.weight * np.log(np.where(rows.event > 0, exposure, 1.0))
    data = make_growth_data(n_levels, x, tied, rows, exposure, saturated)
    work, sums = make_workspace(data, np.empty_like(order), limits)
    return Grower(data, order, work, sums, limits, make_draws(len(x)))


def grow_in_full(grower: Grower, cp: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The nodes and levels of the tree on all rows, and the penalty that `cp` amounts to."""
    everyone = np.ones(grower.order.shape[1], bool)
    n_nodes, n_levels, floor = _grow_on(grower, everyone, cp, 0.0)
    return copy_of(grower.work.nodes[:n_nodes]), copy_of(grower.work.levels[:n_levels]), floor


@kernel
def _grow_on(grower: Grower, chosen: np.ndarray, cp: float, floor: float) -> tuple[int, int, float]:
    """Split nodes whose deviance is above both `floor` and `cp` times the root's."""
    data, order, work, sums, limits, draws = grower
    plant(data, work, select_rows(order, chosen, work.order))
    floor = max(floor, cp * work.nodes[0].deviance)
    n_nodes, n_levels = grow(data, work, sums, limits, floor, draws)
    set_complexities(work.nodes[:n_nodes])
    return n_nodes, n_levels, floor


@kernel
def score_folds(
    grower: Grower,
    training: np.ndarray,
    held_out: np.ndarray,
    typical: np.ndarray,
    moments: np.ndarray,
) -> float:
    """Add the folds' held-out deviances to `moments`, and return the weight held out.

    `training` and `held_out` are masks of shape (folds, rows).
    """
    weight, penalties, scored = grower.data.weight, np.empty(len(typical)), 0.0
    for fold in range(len(training)):
        fitted = total = 0.0
        for row in range(len(weight)):
            total += weight[row]
            fitted += weight[row] * training[fold, row]
            scored += weight[row] * held_out[fold, row]
        for k in range(len(typical)):
            penalties[k] = typical[k] * (fitted / total)
        _grow_on(grower, training[fold], 0.0, penalties[-1])
        _add_deviances(grower.data, grower.work, held_out[fold], penalties, moments)
    return scored


@inner
def _add_deviances(
    data: GrowthData,
    work: Workspace,
    held_out: np.ndarray,
    penalties: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Add each held-out row's deviance to moments[0], and its square to moments[1].

    There is a column for each of the descending `penalties`, so a row walks down the tree once.
    It stops at a leaf, whose complexity is never positive.
    """
    for row in range(len(held_out)):
        if not held_out[row]:
            continue
        counts, node, k = data.counts[row], work.nodes[0], 0
        while k < len(penalties):
            while node.complexity > penalties[k]:
                node = work.nodes[child_for(node, work.levels, data.x[node.feature, row])]
            log_likelihood = counts.events * math.log(node.risk) - node.risk * counts.exposure
            deviance = 2 * (data.saturated[row] - counts.events - log_likelihood)
            square = deviance * deviance / data.weight[row]
            while k < len(penalties) and not node.complexity > penalties[k]:
                moments[0, k] += deviance
                moments[1, k] += square
                k += 1
