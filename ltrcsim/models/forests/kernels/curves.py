"""A forest's curve for a row, from the leaves that the row falls into."""

from typing import NamedTuple

import numpy as np

from ltrcsim.models.trees.kernels.nodes import LEAF, child_for
from ltrcsim.support.compiling import any_integer, in_place, inner, kernel
from ltrcsim.survival.risk_sets import ROW

ABSENT = -1  # in place of a leaf, for a tree that is not to be used
EVERY_TREE = np.empty((0, 0), bool)  # skips no tree


class ForestArrays(NamedTuple):
    """All the trees, end to end. A node's numbers refer to these whole arrays.

    A leaf owns `entries` from its `first` to its `end`. In a forest that pools risk sets, they are
    its training rows. In one that averages curves, they are positions in `time`, each with the
    `share` of the leaf's risk set that dies then.
    """

    nodes: np.ndarray
    levels: np.ndarray
    roots: np.ndarray
    time: np.ndarray  # the whole sample's event times
    entries: np.ndarray
    share: np.ndarray
    spans: np.ndarray  # how many event times have passed at a training row's start, and its stop
    weights: np.ndarray  # a training row's weight, and its weight as an event


@kernel
def find_forest_leaves(trees: ForestArrays, values: np.ndarray, skipped: np.ndarray) -> np.ndarray:
    """Of shape (rows, trees). `skipped` is empty, or marks (tree, row) pairs to leave ABSENT."""
    leaves, nodes = np.empty((len(values), len(trees.roots)), np.int32), trees.nodes
    at, moving = np.empty(len(values), np.int32), np.empty(len(values), ROW)
    for tree in range(len(trees.roots)):
        n_moving, root = 0, trees.roots[tree]
        for row in range(len(values)):
            is_used = not (len(skipped) and skipped[tree, row])
            at[row], moving[n_moving] = root if is_used else ABSENT, row
            n_moving += is_used and nodes[root].feature != LEAF
        while n_moving:  # all rows take a step together, which spares the processor its guesses
            rows, n_moving = moving[:n_moving], 0
            for row in rows:
                child = child_for(nodes[np.uint64(at[row])], trees.levels, values, any_integer(row))
                at[row], moving[n_moving] = child, row
                n_moving += nodes[np.uint64(child)].feature != LEAF
        for row in range(len(values)):
            leaves[row, tree] = at[row]
    return leaves


@in_place
def add_across(
    leaves: np.ndarray, line: np.ndarray, of_rows: np.ndarray, of_leaves: np.ndarray, to_rows: bool
) -> None:
    """Add each row's numbers to its leaves', or the other way. A leaf's are on its `line`."""
    for row in range(len(leaves)):
        for leaf in leaves[row]:
            if leaf != ABSENT:
                target, source = of_leaves[line[leaf]], of_rows[row]
                if to_rows:
                    target, source = source, target
                for k in range(len(source)):
                    target[k] += source[k]


@kernel
def read_curves(
    trees: ForestArrays,
    leaves: np.ndarray,
    begins: np.ndarray,
    positions: np.ndarray,
    for_hazard: bool,
    values: np.ndarray,
) -> np.ndarray:
    """Set each row's survival, or its cumulative hazard, after so many event times as `positions`.

    `positions` has one line for all rows, or a line for each. A row's curve uses the risk sets from
    its entry in `begins` on. Return how many event times pass before survival is at most 1/2.
    """
    size = len(trees.time)
    first, second, curve = np.empty(size + 1), np.empty(size + 1), np.empty(size + 1)
    halfway = np.empty(len(leaves), np.int64)
    for row in range(len(leaves)):
        for k in range(size + 1):
            first[k] = second[k] = 0.0
        own, begin = positions[min(row, len(positions) - 1)], begins[row]
        if len(trees.spans):
            n_trees = _pool_risk_sets(trees, leaves[row], first, second)
            _curve_of_sums(first, second, begin, for_hazard, curve)
        else:
            n_trees = _add_leaf_curves(trees, leaves[row], begin, for_hazard, first)
            _mean_curve(first, n_trees, for_hazard, curve)
        for k in range(len(own)):
            values[row, k] = curve[own[k]] if n_trees else np.nan
        halfway[row] = 0
        while not len(own) and halfway[row] < size and curve[halfway[row] + 1] > 0.5 + 1e-12:
            halfway[row] += 1
    return halfway


@inner
def _pool_risk_sets(
    trees: ForestArrays, leaves: np.ndarray, joining: np.ndarray, events: np.ndarray
) -> int:
    """Add up the leaves' rows, each divided by its leaf's size. `events` is one place late."""
    n_trees = 0
    for leaf in leaves:
        if leaf != ABSENT:
            node, n_trees = trees.nodes[leaf], n_trees + 1
            scale = 1 / node.weight
            for row in trees.entries[node.first : node.end]:
                weight, exit = scale * trees.weights[row, 0], trees.spans[row, 1]
                joining[trees.spans[row, 0]] += weight
                joining[exit] -= weight
                events[exit] += scale * trees.weights[row, 1]
    return n_trees


@inner
def _curve_of_sums(
    joining: np.ndarray, events: np.ndarray, begin: int, for_hazard: bool, curve: np.ndarray
) -> None:
    at_risk, value = 0.0, 0.0 if for_hazard else 1.0
    curve[0] = value
    for k in range(len(curve) - 1):
        at_risk += joining[k]
        if k >= begin and events[k + 1] > 0:
            share = events[k + 1] / at_risk
            share = (
                share if 0 < share < 1 - 1e-10 else 1.0
            )  # everyone at risk dies, but for rounding
            value = value + share if for_hazard else value * (1 - share)
        curve[k + 1] = value


@inner
def _add_leaf_curves(
    trees: ForestArrays, leaves: np.ndarray, begin: int, for_hazard: bool, change: np.ndarray
) -> int:
    """Add up how far each leaf's curve falls, or its hazard rises, at each time."""
    n_trees = 0
    for leaf in leaves:
        if leaf != ABSENT:
            node, survival, n_trees = trees.nodes[leaf], 1.0, n_trees + 1
            for entry in range(node.first, node.end):
                if trees.entries[entry] >= begin:
                    change[trees.entries[entry]] += survival * trees.share[entry]
                    survival *= 1.0 if for_hazard else 1 - trees.share[entry]
    return n_trees


@inner
def _mean_curve(change: np.ndarray, n_trees: int, for_hazard: bool, curve: np.ndarray) -> None:
    total, scale = 0.0, 1 / n_trees
    for k in range(len(curve)):
        curve[k] = total * scale if for_hazard else max(1 - total * scale, 0.0)
        total += change[k]
