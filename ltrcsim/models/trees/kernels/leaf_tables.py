"""The risk table of each leaf of a grown tree."""

import numpy as np

from ltrcsim.models.trees.kernels.nodes import LEAF
from ltrcsim.support.compiling import kernel
from ltrcsim.survival.risk_sets import ROW, RiskTable, Rows, TimeOrder, tabulate


@kernel
def leaf_tables(
    nodes: np.ndarray, rows: Rows, order: TimeOrder, any_order: np.ndarray
) -> tuple[np.ndarray, ...]:
    n = len(any_order)
    leaf_of = np.empty(len(rows.stop), ROW)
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
