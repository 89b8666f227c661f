"""Weakest-link pruning of a Poisson tree."""

import numpy as np

from ltrcsim.models.trees.kernels.growth import TIE
from ltrcsim.models.trees.kernels.nodes import LEAF
from ltrcsim.support.compiling import helper, inner, kernel

_NONE = -1


@helper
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
def subtrees(nodes: np.ndarray, weakest_first: np.ndarray, floor: float) -> np.ndarray:
    """The five rows of a PruningPath, of which the last two are not yet known.

    Restore the splits from the strongest on. Each drop in complexity completes a subtree.
    """
    path = np.full((5, len(nodes) + 1), np.nan)
    size, leaves, deviance = 0, 1.0, nodes[0].deviance
    for position in range(len(nodes) - 1, -1, -1):
        node = nodes[weakest_first[position]]
        penalty = max(node.complexity, floor)
        if size == 0 or penalty < path[0, size - 1]:
            path[0, size], path[1, size], path[2, size] = penalty, leaves, deviance
            size += 1
        leaves, deviance = leaves + 1, deviance - node.gain
    return path[:, :size]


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
            node.larger_is_left = node.has_missing = False
        index += 1
    return kept[:size]
