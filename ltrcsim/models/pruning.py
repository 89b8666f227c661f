"""Weakest-link pruning of a Poisson tree, and its cross-validation."""

import math

import numpy as np

from ltrcsim._compile import inner, kernel
from ltrcsim.models.growth import TIE, Cohort
from ltrcsim.models.nodes import LEAF, child_for

_NONE = -1


@kernel
def set_complexities(nodes: np.ndarray) -> None:
    """Give each split the penalty per leaf from which weakest-link pruning removes it.

    One pass from the bottom up. A split starts with its own gain, then absorbs the strongest
    links below it for as long as they raise its gain per split: those would outlast it, so they
    go when it goes. The links not absorbed stay in a list, strongest first.
    """
    gain, n_splits = np.empty(len(nodes)), np.empty(len(nodes))
    weaker = np.empty(len(nodes), np.int64)
    for index in range(len(nodes) - 1, -1, -1):
        node = nodes[index]
        if node.feature == LEAF:
            continue
        gain[index], n_splits[index] = node.gain, 1.0
        link = _merge(nodes, weaker, node.left, node.left + 1)
        while link != _NONE and nodes[link].complexity > gain[index] / n_splits[index]:
            gain[index] += gain[link]
            n_splits[index] += n_splits[link]
            link = weaker[link]
        node.complexity, weaker[index] = gain[index] / n_splits[index], link
    for index in range(len(nodes)):
        node = nodes[index]
        if node.feature != LEAF:
            for child in range(node.left, node.left + 2):
                if nodes[child].complexity > node.complexity * (1 - TIE):
                    nodes[child].complexity = node.complexity


@inner
def _merge(nodes: np.ndarray, weaker: np.ndarray, one: int, other: int) -> int:
    """Merge the lists that two children head, and return the head of the result."""
    one = _NONE if nodes[one].feature == LEAF else one
    other = _NONE if nodes[other].feature == LEAF else other
    head = tail = _NONE
    while one != _NONE or other != _NONE:
        if one == _NONE or (other != _NONE and nodes[other].complexity > nodes[one].complexity):
            one, other = other, one
        if head == _NONE:
            head = one
        else:
            weaker[tail] = one
        tail, one = one, weaker[one]
    return head


@kernel
def select_rows(order: np.ndarray, chosen: np.ndarray, selection: np.ndarray) -> int:
    """Copy the chosen rows of each sorted order to the front of `selection`; count them."""
    size = np.uint64(0)
    for j in range(len(order)):
        size, target = np.uint64(0), selection[j]
        for row in order[j]:
            target[size] = row
            size += np.uint64(chosen[row])
    return np.int64(size)


@kernel
def add_held_out_deviance(
    cohort: Cohort,
    nodes: np.ndarray,
    levels: np.ndarray,
    held_out: np.ndarray,
    penalties: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Add each held-out row's deviance to moments[0], and its square to moments[1].

    There is a column for each of the descending `penalties`, so a row walks down the tree once.
    """
    for row in range(len(held_out)):
        if not held_out[row]:
            continue
        counts, node, deviance = cohort.counts[row], nodes[0], np.nan
        for k in range(len(penalties)):
            while node.feature != LEAF and node.complexity > penalties[k]:
                node = nodes[child_for(node, levels, cohort.x[node.feature, row])]
                deviance = np.nan
            if np.isnan(deviance):
                log_likelihood = counts.events * math.log(node.risk) - node.risk * counts.exposure
                deviance = 2 * (cohort.saturated[row] - counts.events - log_likelihood)
            moments[0, k] += deviance
            moments[1, k] += deviance * deviance / cohort.weight[row]


@kernel
def pruned(nodes: np.ndarray, penalty: float) -> np.ndarray:
    """The subtree of the splits whose complexity is above `penalty`, numbered afresh."""
    kept = np.empty(len(nodes), nodes.dtype)
    kept[0] = nodes[0]
    index, size = 0, 1
    while index < size:
        node = kept[index]
        if node.feature != LEAF and node.complexity > penalty:
            kept[size], kept[size + 1] = nodes[node.left], nodes[node.left + 1]
            node.left, size = size, size + 2
        else:
            node.feature = node.left = LEAF
            node.first_level = node.end_level = 0
            node.threshold = node.below = node.above = np.nan
            node.gain = node.complexity = 0.0
            node.larger_is_left = False
        index += 1
    return kept[:size]
