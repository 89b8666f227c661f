"""Growing LTRCART on all rows and on each fold's, to score the subtrees on held-out rows."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ltrcsim._compile import inner, kernel
from ltrcsim.models.base import Training
from ltrcsim.models.folds import Folds
from ltrcsim.models.growth import Cohort, LevelSums, Limits, Workspace, make_cohort, make_workspace
from ltrcsim.models.ltrcart_kernels import grow, plant
from ltrcsim.models.nodes import child_for, copy_of
from ltrcsim.models.pruning import PruningPath, set_complexities
from ltrcsim.models.sorting import columns_of, sorted_orders


class Grower(NamedTuple):
    """`order` sorts all rows by each covariate. Every tree is grown in the same `work`."""

    cohort: Cohort
    order: np.ndarray
    work: Workspace
    sums: LevelSums
    limits: Limits


def make_grower(
    training: Training, exposure: np.ndarray, limits: Limits, positions: np.ndarray
) -> Grower:
    """Row i of the grower is row positions[i] of the training data."""
    x, rows = columns_of(training.values, positions), training.rows.take(positions)
    order, tied = sorted_orders(x)
    exposure = exposure[positions]
    saturated = -rows.weight * np.log(np.where(rows.event > 0, exposure, 1.0))
    cohort = make_cohort(training.schema, x, tied, rows, exposure, saturated)
    work, sums = make_workspace(training.schema, cohort, np.empty_like(order), limits)
    return Grower(cohort, order, work, sums, limits)


def grow_in_full(grower: Grower, cp: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The nodes and levels of the tree on all rows, and the penalty that `cp` amounts to."""
    everyone = np.ones(grower.order.shape[1], bool)
    n_nodes, n_levels, floor = _grow_on(grower, everyone, cp, 0.0)
    return copy_of(grower.work.nodes[:n_nodes]), copy_of(grower.work.levels[:n_levels]), floor


def cross_validated(grower: Grower, path: PruningPath, batches: Iterable[Folds]) -> PruningPath:
    """Represent each subtree by the geometric mean of the penalties that bound it."""
    typical = np.concatenate(
        ([10 * path.penalty[0]], np.sqrt(path.penalty[:-1] * path.penalty[1:]))
    )
    moments = np.zeros((2, len(typical)))
    scored = sum(_score_folds(grower, folds, typical, moments) for folds in batches)
    if scored == 0:
        return path
    squares = np.maximum(moments[1] - moments[0] ** 2 / scored, 0)
    return PruningPath(*path[:3], cv_deviance=moments[0], cv_se=np.sqrt(squares))


@kernel
def _grow_on(grower: Grower, chosen: np.ndarray, cp: float, floor: float) -> tuple[int, int, float]:
    """Split nodes whose deviance is above both `floor` and `cp` times the root's."""
    cohort, order, work, sums, limits = grower
    plant(cohort, work, _select_rows(order, chosen, work.order))
    floor = max(floor, cp * work.nodes[0].deviance)
    n_nodes, n_levels = grow(cohort, work, sums, limits, floor)
    set_complexities(work.nodes[:n_nodes])
    return n_nodes, n_levels, floor


@kernel
def _score_folds(grower: Grower, folds: Folds, typical: np.ndarray, moments: np.ndarray) -> float:
    """Add the folds' held-out deviances to `moments`, and return the weight held out."""
    weight, penalties, scored = grower.cohort.weight, np.empty(len(typical)), 0.0
    for fold in range(len(folds.fitted)):
        fitted = total = 0.0
        for row in range(len(weight)):
            total += weight[row]
            fitted += weight[row] * folds.fitted[fold, row]
            scored += weight[row] * folds.held_out[fold, row]
        for k in range(len(typical)):
            penalties[k] = typical[k] * (fitted / total)
        _grow_on(grower, folds.fitted[fold], 0.0, penalties[-1])
        _add_deviances(grower.cohort, grower.work, folds.held_out[fold], penalties, moments)
    return scored


@inner
def _select_rows(order: np.ndarray, chosen: np.ndarray, selection: np.ndarray) -> int:
    """Copy the chosen rows of each sorted order to the front of `selection`; count them."""
    size = np.uint64(0)
    for j in range(len(order)):
        size, target = np.uint64(0), selection[j]
        for row in order[j]:
            target[size] = row
            size += np.uint64(chosen[row])
    return len(selection[0, :size])


@inner
def _add_deviances(
    cohort: Cohort,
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
        counts, node, k = cohort.counts[row], work.nodes[0], 0
        while k < len(penalties):
            while node.complexity > penalties[k]:
                node = work.nodes[child_for(node, work.levels, cohort.x[node.feature, row])]
            log_likelihood = counts.events * math.log(node.risk) - node.risk * counts.exposure
            deviance = 2 * (cohort.saturated[row] - counts.events - log_likelihood)
            square = deviance * deviance / cohort.weight[row]
            while k < len(penalties) and not node.complexity > penalties[k]:
                moments[0, k] += deviance
                moments[1, k] += square
                k += 1
