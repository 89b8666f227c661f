"""The fitted tree that both LTRCIT and LTRCART produce."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ltrcsim._compile import kernel
from ltrcsim.models.covariates import Covariate
from ltrcsim.models.kernels.nodes import LEAF, NODE
from ltrcsim.survival.columns import as_float64
from ltrcsim.survival.curves import Steps, product_limit_jumps, steps_from_jumps
from ltrcsim.survival.risk_sets import ROW, RiskTable, Rows, TimeOrder, tabulate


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

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({f.name: state.get(f.name) for f in fields(self)})
        if self.nodes.dtype != NODE:
            vars(self)["nodes"] = nodes_from_version_1(self.nodes)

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
        return np.where(self.feature == LEAF, LEAF, self.children_left + 1)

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

    @cached_property
    def early_zeros(self) -> dict[int, list[float]]:
        """By leaf, the times at which everyone at risk dies while later rows are yet to enter."""
        offsets, table = self.curve_tables
        steps = (table.events == table.at_risk).nonzero()[0]
        leaves = offsets.searchsorted(steps, side="right") - 1
        zeros: dict[int, list[float]] = {}
        for leaf, time in zip(leaves.tolist(), table.time[steps].tolist(), strict=True):
            if time < self.follow_up[leaf, 1]:
                zeros.setdefault(leaf, []).append(time)
        return zeros


def nodes_from_version_1(old: np.ndarray) -> np.ndarray:
    """Add the fields that they lack, and widen a float32 threshold as new values now are."""
    nodes = np.zeros(len(old), NODE)
    for name in old.dtype.names or ():
        nodes[name] = old[name]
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
    offsets, time, at_risk, events, follow_up = _leaf_tables(nodes, rows, order, any_order)
    return Tree(covariates, nodes, levels, offsets, RiskTable(time, at_risk, events), follow_up)


@kernel
def _leaf_tables(
    nodes: np.ndarray, rows: Rows, order: TimeOrder, any_order: np.ndarray
) -> tuple[np.ndarray, ...]:
    n = len(any_order)
    leaf_of = np.empty(n, ROW)
    next_start, next_stop = np.empty(len(nodes), np.int64), np.empty(len(nodes), np.int64)
    for index in range(len(nodes)):
        next_start[index] = next_stop[index] = nodes[index].first
        if nodes[index].feature == LEAF:
            for row in any_order[nodes[index].first : nodes[index].end]:
                leaf_of[row] = index
    by_start, by_stop = np.empty(n, ROW), np.empty(n, ROW)
    for position in range(n):
        entering, leaving = order.by_start[position], order.by_stop[position]
        by_start[next_start[leaf_of[entering]]] = entering
        by_stop[next_stop[leaf_of[leaving]]] = leaving
        next_start[leaf_of[entering]] += 1
        next_stop[leaf_of[leaving]] += 1

    time, at_risk, events = np.empty(n), np.empty(n), np.empty(n)
    offsets, follow_up = np.empty(len(nodes) + 1, np.int64), np.empty((len(nodes), 2))
    size = offsets[0] = 0
    for index in range(len(nodes)):
        first, end = nodes[index].first, nodes[index].end
        follow_up[index, 0] = follow_up[index, 1] = 0.0
        if nodes[index].feature == LEAF:
            table = RiskTable(time[size:], at_risk[size:], events[size:])
            size += tabulate(rows, TimeOrder(by_start[first:end], by_stop[first:end]), table)
            follow_up[index, 0] = rows.start[by_start[first]]
            follow_up[index, 1] = rows.stop[by_stop[end - 1]]
        offsets[index + 1] = size
    return offsets, time[:size], at_risk[:size], events[:size], follow_up
