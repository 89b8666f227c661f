"""The fitted tree that both LTRCIT and LTRCART produce."""

from bisect import bisect_right
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ltrcsim.models.core.covariates import Covariate
from ltrcsim.models.trees.kernels.leaf_tables import leaf_tables
from ltrcsim.models.trees.kernels.nodes import LEAF, LEVEL_SIDE, NODE, with_all_fields
from ltrcsim.survival.columns import as_float64
from ltrcsim.survival.curves import Steps, product_limit_jumps, steps_from_jumps
from ltrcsim.survival.risk_sets import RiskTable, Rows, TimeOrder


@dataclass(frozen=True, eq=False)
class Tree:
    """Nodes are numbered from 0, the root, in breadth-first order.

    `feature`, `threshold`, `children_left`, `children_right` and `p_value` have an entry for each
    node, as in scikit-learn: -1 or NaN in a leaf. The fields themselves are internal.
    """

    covariates: tuple[Covariate, ...]
    nodes: np.ndarray
    levels: np.ndarray
    offsets: np.ndarray  # leaf i owns entries offsets[i] to offsets[i + 1] of `table`
    table: RiskTable
    follow_up: np.ndarray  # (nodes, 2): a leaf's first entry and last exit
    shrunk: tuple[np.ndarray, RiskTable] | None = None  # offsets and table, if curves use others
    binary: list[int] | None = None  # the split covariates that hold only 0 and 1

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({f.name: state.get(f.name) for f in fields(self)})
        if "has_missing" not in (self.nodes.dtype.names or ()):
            vars(self)["nodes"] = nodes_from_version_1(self.nodes)
        vars(self)["nodes"] = with_all_fields(self.nodes, NODE)
        vars(self)["levels"] = with_all_fields(self.levels, LEVEL_SIDE)

    @property
    def feature(self) -> np.ndarray:
        return self.nodes["feature"]

    @property
    def threshold(self) -> np.ndarray:
        """Values up to this go left. For an ordered covariate it is a level's position from 0."""
        return self.nodes["threshold"]

    @property
    def children_left(self) -> np.ndarray:
        return self.nodes["left"]

    @property
    def children_right(self) -> np.ndarray:
        left = self.children_left
        return left + (left != LEAF)

    @property
    def p_value(self) -> np.ndarray:
        """LTRCIT's adjusted p-value for each split."""
        return self.nodes["p_value"]

    @property
    def n_leaves(self) -> int:
        return (len(self.nodes) + 1) // 2

    @property
    def leaves(self) -> list[int]:
        """The leaves' node numbers, from left to right."""
        return [node for node in self.depth_first() if self.feature[node] == LEAF]

    @property
    def used_covariates(self) -> list[str]:
        return [self.covariates[j].name for j in np.unique(self.feature) if j != LEAF]

    def depth_first(self) -> list[int]:
        visited, pending = [], [0]
        while pending:
            visited.append(pending.pop())
            if (left := int(self.children_left[visited[-1]])) != LEAF:
                pending += [left + 1, left]
        return visited

    @property
    def curve_tables(self) -> tuple[np.ndarray, RiskTable]:
        return self.shrunk or (self.offsets, self.table)

    def leaf_risk_table(self, leaf: int) -> RiskTable:
        """The events and numbers at risk behind a leaf's curve."""
        offsets, table = self.curve_tables
        return RiskTable(*(column[offsets[leaf] : offsets[leaf + 1]] for column in table))

    @cached_property
    def kaplan_meier(self) -> Steps:
        offsets, table = self.curve_tables
        return steps_from_jumps(table.time, product_limit_jumps(table), offsets)

    @cached_property
    def nelson_aalen(self) -> Steps:
        offsets, table = self.curve_tables
        return steps_from_jumps(table.time, table.events / table.at_risk, offsets)

    @property
    def early_zeros(self) -> dict[int, list[float]]:
        """By leaf, the times at which everyone at risk dies while later rows are yet to enter."""
        offsets, table = self.curve_tables
        firsts = offsets.tolist()
        zeros: dict[int, list[float]] = {}
        for step in (table.events == table.at_risk).nonzero()[0].tolist():
            leaf = bisect_right(firsts, step) - 1
            time = table.time.item(step)
            if time < self.follow_up.item(leaf, 1):
                zeros.setdefault(leaf, []).append(time)
        return zeros


def nodes_from_version_1(old: np.ndarray) -> np.ndarray:
    """Add the fields that they lack, and widen a float32 threshold as new values now are."""
    nodes = with_all_fields(old, NODE)
    with np.errstate(over="ignore"):
        narrow = nodes["threshold"].astype(np.float32)
    widened = np.maximum(nodes["threshold"], as_float64(narrow))
    moves = (narrow == nodes["threshold"]) & (nodes["below"] == nodes["threshold"])
    moves &= widened < nodes["above"]
    nodes["threshold"][moves] = nodes["below"][moves] = widened[moves]
    return nodes


def finish_tree(
    covariates: tuple[Covariate, ...],
    nodes: np.ndarray,
    levels: np.ndarray,
    rows: Rows,
    order: TimeOrder,
    any_order: np.ndarray,
) -> Tree:
    """Add the leaves' risk tables. `any_order` holds each node's rows in that node's stretch."""
    offsets, time, at_risk, events, follow_up = leaf_tables(nodes, rows, order, any_order)
    return Tree(covariates, nodes, levels, offsets, RiskTable(time, at_risk, events), follow_up)
