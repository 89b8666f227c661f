"""Sums over ranges of positions, such as the event times at which a row is at risk.

A difference of running totals would lose every digit beside one enormous term outside the range.
These sums never subtract. They use a binary tree in which node k has the children 2k and 2k + 1,
and position i is the leaf `size` + i. A range is then made of a few whole subtrees.
"""

import numpy as np

from ltrcsim.models.regression.kernels.short_vectors import add_scaled
from ltrcsim.support.compiling import inner, kernel

_MOST_SUBTREES = 128  # two at each depth


@kernel
def sums_by_position(
    first: np.ndarray, end: np.ndarray, values: np.ndarray, size: int
) -> np.ndarray:
    """For each of `size` positions, the sum of values[i] over the ranges i that contain it."""
    tree, roots = np.zeros((2 * size, values.shape[1])), np.empty(_MOST_SUBTREES, np.int64)
    for i in range(len(values)):
        for k in range(_list_subtrees(size + first[i], size + end[i], roots)):
            add_scaled(tree[roots[k]], values[i], 1.0)
    for node in range(2, 2 * size):
        add_scaled(tree[node], tree[node // 2], 1.0)
    return tree[size:]


@kernel
def sums_by_range(first: np.ndarray, end: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each range i, the sum of values[first[i]:end[i]]."""
    size, width = values.shape
    tree, roots = np.zeros((2 * size, width)), np.empty(_MOST_SUBTREES, np.int64)
    for position in range(size):
        add_scaled(tree[size + position], values[position], 1.0)
    for node in range(2 * size - 1, 1, -1):
        add_scaled(tree[node // 2], tree[node], 1.0)
    sums = np.zeros((len(first), width))
    for i in range(len(first)):
        for k in range(_list_subtrees(size + first[i], size + end[i], roots)):
            add_scaled(sums[i], tree[roots[k]], 1.0)
    return sums


@inner
def _list_subtrees(low: int, high: int, roots: np.ndarray) -> int:
    """List the subtrees that together hold the leaves `low` to `high` - 1, and count them."""
    count = 0
    while low < high:
        if low % 2:
            roots[count], count = low, count + 1
        if high % 2:
            roots[count], count = high - 1, count + 1
        low, high = (low + 1) // 2, high // 2
    return count
