"""Sums over ranges of positions, such as the event times at which a row is at risk.

A difference of running totals would lose every digit beside one enormous term outside the range.
These sums never subtract. They use a binary tree in which node k has the children 2k and 2k + 1,
and position i is the leaf `size` + i. A range is then made of a few whole subtrees.
"""

import numpy as np

from ltrcsim.models.regression.kernels.short_vectors import add_scaled
from ltrcsim.support.compiling import in_place, kernel_ready


def sums_by_position(
    first: np.ndarray, end: np.ndarray, values: np.ndarray, size: int
) -> np.ndarray:
    """For each of `size` positions, the sum of values[i] over the ranges i that contain it."""
    tree = np.zeros((2 * size, values.shape[1]))
    _exchange(first, end, values, tree, True)
    return tree[size:]


def sums_by_range(first: np.ndarray, end: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each range i, the sum of values[first[i]:end[i]]."""
    sums = np.zeros((len(first), values.shape[1]))
    _exchange(
        first, end, sums, kernel_ready(np.concatenate([np.zeros(values.shape), values])), False
    )
    return sums


@in_place
def _exchange(
    first: np.ndarray, end: np.ndarray, ranges: np.ndarray, tree: np.ndarray, downward: bool
) -> None:
    """Pass the ranges' values down to the leaves, or else the leaves' values up to the ranges."""
    size = len(tree) // 2
    for node in range(1 if downward else 2 * size - 1, 1, -1):
        add_scaled(tree[node // 2], tree[node], 1.0)
    for i in range(len(ranges)):
        low, high = size + first[i], size + end[i]
        while low < high:
            for root, is_whole in ((low, low % 2), (high - 1, high % 2)):
                if is_whole:
                    total, part = (tree[root], ranges[i]) if downward else (ranges[i], tree[root])
                    add_scaled(total, part, 1.0)
            low, high = (low + 1) // 2, high // 2
    for node in range(2, 2 * size if downward else 2):
        add_scaled(tree[node], tree[node // 2], 1.0)
