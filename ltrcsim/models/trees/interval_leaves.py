"""The leaves of a tree that was grown on intervals."""

from dataclasses import replace

import numpy as np

from ltrcsim.models.trees.leaves import NodeRows, shrunk_tables
from ltrcsim.models.trees.tree import Tree, finish_tree
from ltrcsim.survival.intervals import Intervals
from ltrcsim.survival.risk_sets import ROW, Rows, time_order


def with_turnbull_leaves(
    tree: Tree, intervals: Intervals, members: np.ndarray, shrinkage: float
) -> Tree:
    """Each leaf's events are shared out by its own estimate, and then treated as exact."""
    nodes, leaves, whole = tree.nodes.copy(), tree.leaves, intervals.rows
    expected = whole.weight * (whole.event - intervals.scores())
    for node in nodes:
        node["exposure"] = expected[members[node["first"] : node["end"]]].sum()
        node["risk"] = node["events"] / node["exposure"] if node["exposure"] > 0 else 1.0
    owned = (members[first:end] for first, end in nodes[["first", "end"]][leaves].tolist())
    parts = [intervals.shared_out(own).rows for own in owned]
    rows = Rows(*map(np.concatenate, zip(*parts, strict=True)))
    ends = np.cumsum([len(p.stop) for p in parts])
    of_parts, in_turn = nodes.copy(), np.arange(len(rows.stop), dtype=ROW)
    of_parts["first"][leaves], of_parts["end"][leaves] = np.append(0, ends[:-1]), ends
    tree = finish_tree(tree.covariates, of_parts, tree.levels, rows, time_order(rows), in_turn)
    shrunk = (
        shrunk_tables(tree, NodeRows(rows, None, in_turn, True), shrinkage) if shrinkage else None
    )
    return replace(tree, nodes=nodes, shrunk=shrunk)
