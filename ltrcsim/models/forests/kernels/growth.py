"""Growing a batch of a forest's trees, each on its own bag of subjects.

The trees of a batch are laid end to end. `sizes` has a row for each: its numbers of nodes, of level
entries, and of leaf entries.
"""

from typing import NamedTuple

import numpy as np

from ltrcsim.models.trees.kernels import inference_tree, poisson_tree
from ltrcsim.models.trees.kernels.draws import Draws, is_drawn, make_draws
from ltrcsim.models.trees.kernels.growth import (
    GrowthData,
    LevelSums,
    Limits,
    Sorted,
    Workspace,
    make_growth_data,
    make_workspace,
    select_rows,
)
from ltrcsim.models.trees.kernels.leaf_tables import leaf_tables
from ltrcsim.support.compiling import inner, kernel
from ltrcsim.survival.risk_sets import Rows, TimeOrder


class Shared(NamedTuple):
    """What every tree shares. `order` sorts the rows by each covariate, then by start and stop."""

    data: GrowthData
    by_row: np.ndarray
    rows: Rows
    order: np.ndarray
    limits: Limits


class Batch(NamedTuple):
    """`work` has room for the nodes and levels of all its trees."""

    in_bag: np.ndarray  # (trees, rows)
    seeds: np.ndarray
    work: Workspace
    sums: LevelSums
    draws: Draws
    sizes: np.ndarray


@kernel
def growth_data(covariates: Sorted, rows: Rows, exposure: np.ndarray) -> GrowthData:
    return make_growth_data(covariates, rows, exposure)


@kernel
def room_to_grow(
    shared: Shared, order: np.ndarray, n_drawn: int, most_cuts: int
) -> tuple[Workspace, LevelSums, Draws]:
    work, sums = make_workspace(shared.data, order, shared.limits)
    return work, sums, make_draws(n_drawn, most_cuts)


@kernel
def draw_bags(seeds: np.ndarray, subject: np.ndarray, n_subjects: int, n_drawn: int) -> np.ndarray:
    """For each tree, which rows belong to its subjects."""
    in_bag, chosen = np.empty((len(seeds), len(subject)), np.bool_), np.empty(n_subjects, np.bool_)
    for tree in range(len(seeds)):
        state, wanted = seeds[tree : tree + 1].copy(), n_drawn
        for k in range(n_subjects):
            chosen[k] = is_drawn(state, wanted, n_subjects - k)
            wanted -= chosen[k]
        for row in range(len(subject)):
            in_bag[tree, row] = chosen[subject[row]]
    return in_bag


@inner
def _begin(shared: Shared, batch: Batch, tree: int) -> int:
    batch.draws.state[0] = batch.seeds[tree]
    return select_rows(shared.order, batch.in_bag[tree], batch.work.order)


@kernel
def grow_inference_trees(
    shared: Shared,
    batch: Batch,
    rules: inference_tree.Rules,
    members: np.ndarray,
) -> None:
    """A leaf's entries are its rows, in `members`. Its node's `first` and `end` delimit them."""
    data, by_row, rows, _, limits = shared
    order, nodes, levels, goes_left, spill, level_left, scratch = batch.work
    for tree in range(len(batch.seeds)):
        work = Workspace(order, nodes, levels, goes_left, spill, level_left, scratch)
        n_rows = _begin(shared, batch, tree)
        n_nodes, n_levels = inference_tree.grow(
            data, by_row, rows, work, batch.sums, limits, rules, None, None, batch.draws, n_rows
        )
        for k in range(n_rows):
            members[k] = order[len(order) - 1, k]
        batch.sizes[tree, 0], batch.sizes[tree, 1], batch.sizes[tree, 2] = n_nodes, n_levels, n_rows
        nodes, levels, members = nodes[n_nodes:], levels[n_levels:], members[n_rows:]


@kernel
def grow_poisson_trees(shared: Shared, batch: Batch, time: np.ndarray, share: np.ndarray) -> None:
    """A leaf's entries are its event times, and the share of its risk set that dies at each."""
    data, _, rows, _, limits = shared
    order, nodes, levels, goes_left, spill, level_left, scratch = batch.work
    by_time = order[len(data.x) :]  # growth leaves these two alone
    for tree in range(len(batch.seeds)):
        work = Workspace(order[: len(data.x)], nodes, levels, goes_left, spill, level_left, scratch)
        n_rows = _begin(shared, batch, tree)
        poisson_tree.plant(data, work, n_rows)
        n_nodes, n_levels = poisson_tree.grow(data, work, batch.sums, limits, -np.inf, batch.draws)
        in_time = TimeOrder(by_time[0, :n_rows], by_time[1, :n_rows])
        offsets, times, at_risk, events, _ = leaf_tables(
            nodes[:n_nodes], rows, in_time, order[0, :n_rows]
        )
        for k in range(n_nodes):
            nodes[k].first, nodes[k].end = offsets[k], offsets[k + 1]
        for k in range(len(times)):
            time[k], share[k] = times[k], events[k] / at_risk[k]
        batch.sizes[tree, 0] = n_nodes
        batch.sizes[tree, 1] = n_levels
        batch.sizes[tree, 2] = len(times)
        nodes = nodes[n_nodes:]
        levels = levels[n_levels:]
        time = time[len(times) :]
        share = share[len(times) :]
