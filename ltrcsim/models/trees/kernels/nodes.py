"""How a tree is laid out in arrays, and how a row finds its leaf.

Nodes are records in breadth-first order, so a child always comes after its parent, and the right
child directly after the left.
"""

from typing import Any

import numpy as np

from ltrcsim.support.compiling import helper, inner, kernel

LEAF = -1

NODE = np.dtype(
    [
        ("feature", np.int64),  # LEAF if the node is not split
        ("left", np.int64),
        ("depth", np.int64),
        ("first", np.int64),  # the node's rows are entries first to end of every sorted order
        ("end", np.int64),
        ("first_level", np.int64),  # an unordered split's entries in the LEVEL_SIDE array
        ("end_level", np.int64),
        ("end_surrogate", np.int64),  # its surrogates' entries follow those, the best first
        ("threshold", float),  # x <= threshold goes left
        ("below", float),  # the observed values on either side of the threshold
        ("above", float),
        ("weight", float),
        ("events", float),
        ("exposure", float),
        ("saturated", float),  # the sum of -log(exposure) over the events
        ("risk", float),
        ("deviance", float),
        ("gain", float),
        ("p_value", float),
        ("complexity", float),  # the penalty from which pruning removes this split
        ("larger_is_left", bool),
        ("has_missing", bool),  # whether any training row here lacked the split's covariate
    ],
    align=True,
)

# Where one level goes. A surrogate's entries also name its covariate, and may be a cut: values up
# to `code` then go as `goes_left` says, and others the other way.
LEVEL_SIDE = np.dtype(
    [("code", float), ("goes_left", bool), ("is_cut", bool), ("feature", np.int32)], align=True
)


def with_all_fields(old: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The records of an earlier format, with 0 in the fields that they lack."""
    records = np.zeros(len(old), dtype)
    for name in old.dtype.names or ():
        records[name] = old[name]
    return records


@helper
def copy_of(records: np.ndarray) -> np.ndarray:
    """numpy would copy field by field."""
    copy = np.empty(len(records), records.dtype)
    for index in range(len(records)):
        copy[index] = records[index]
    return copy


@inner
def child_for(node: Any, levels: np.ndarray, values: np.ndarray, row: int) -> int:
    """In growth and in prediction alike. `values` has the shape (rows, covariates).

    A missing value or an unseen level goes by the first surrogate that knows the row, or else
    joins the larger child.
    """
    x = values[row, node.feature]
    if node.end_level > node.first_level:
        low, high = node.first_level, node.end_level - 1
        while low < high:
            middle = (low + high) // 2
            if levels[middle].code < x:
                low = middle + 1
            else:
                high = middle
        if levels[low].code == x:
            return node.left + (not levels[low].goes_left)
    elif not np.isnan(x):
        return node.left + (x > node.threshold)
    for entry in range(node.end_level, node.end_surrogate):
        rule = levels[entry]
        x = values[row, rule.feature]
        if x == rule.code or (rule.is_cut and not np.isnan(x)):
            return node.left + (rule.goes_left != (x <= rule.code))
    return node.left + (not node.larger_is_left)


@kernel
def find_leaves(nodes: np.ndarray, levels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The leaf of each row of `values`, which has the shape (rows, covariates)."""
    leaves = np.empty(len(values), np.int64)
    for row in range(len(values)):
        index = 0
        while nodes[index].feature != LEAF:
            index = child_for(nodes[index], levels, values, row)
        leaves[row] = index
    return leaves
