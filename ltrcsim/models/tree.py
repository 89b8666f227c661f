"""The fitted tree that both LTRCIT and LTRCART produce."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ltrcsim._compile import kernel
from ltrcsim.models.covariates import Covariate
from ltrcsim.models.kernels.nodes import LEAF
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

    def leaf_risk_table(self, leaf: int) -> RiskTable:
        entries = slice(self.offsets[leaf], self.offsets[leaf + 1])
        return RiskTable(*(column[entries] for column in self.table))

    @cached_property
    def kaplan_meier(self) -> Steps:
        return steps_from_jumps(self.table.time, product_limit_jumps(self.table), self.offsets)

    @cached_property
    def nelson_aalen(self) -> Steps:
        jumps = self.table.events / self.table.at_risk
        return steps_from_jumps(self.table.time, jumps, self.offsets)

    @cached_property
    def early_zeros(self) -> dict[int, float]:
        """For each leaf whose curve hits zero before some of its rows enter, the last such time."""
        steps = (self.table.events == self.table.at_risk).nonzero()[0]
        leaves = self.offsets.searchsorted(steps, side="right") - 1
        pairs = zip(leaves.tolist(), self.table.time[steps].tolist(), strict=True)
        return {leaf: time for leaf, time in pairs if time < self.follow_up[leaf, 1]}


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
