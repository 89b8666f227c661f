"""A fitted tree as plain data."""

from typing import Any

import numpy as np

from ltrcsim.models.core.covariates import Covariate
from ltrcsim.models.trees.kernels.nodes import LEAF, LEVEL_SIDE, NODE
from ltrcsim.models.trees.tree import Tree, nodes_from_version_1
from ltrcsim.support.json_arrays import as_array, as_lists, as_records, require, saved_fields
from ltrcsim.survival.risk_sets import RiskTable


def tree_to_dict(tree: Tree) -> dict[str, Any]:
    return {
        "nodes": as_lists({name: tree.nodes[name] for name in saved_fields(tree.nodes)}),
        "levels": as_lists({name: tree.levels[name] for name in saved_fields(tree.levels)}),
        "leaves": as_lists(
            {"offsets": tree.offsets, "follow_up": tree.follow_up, **tree.table._asdict()}
        ),
        "binary": tree.binary,
        "shrunk": tree.shrunk and as_lists({"offsets": tree.shrunk[0], **tree.shrunk[1]._asdict()}),
    }


def tree_from_dict(saved: dict[str, Any], covariates: tuple[Covariate, ...], version: int) -> Tree:
    nodes, levels = as_records(saved["nodes"], NODE), as_records(saved["levels"], LEVEL_SIDE)
    nodes = nodes_from_version_1(nodes) if version == 1 else nodes
    parents = np.flatnonzero(nodes["feature"] != LEAF)
    splits, children = nodes[parents], 1 + 2 * np.arange(len(parents))
    require(len(nodes) == 2 * len(splits) + 1, "the nodes do not form a tree")
    require((splits["left"] == children) & (children > parents), "the nodes do not form a tree")
    require(np.delete(nodes["left"], parents) == LEAF, "a leaf has children")
    require((splits["feature"] >= 0) & (splits["feature"] < len(covariates)), "no such covariate")
    require_rules(nodes, levels, len(covariates))

    follow_up = as_array(saved["leaves"]["follow_up"], (len(nodes), 2))
    shrunk = _risk_tables(saved["shrunk"], len(nodes)) if saved.get("shrunk") else None
    offsets, table = _risk_tables(saved["leaves"], len(nodes))
    return Tree(covariates, nodes, levels, offsets, table, follow_up, shrunk, saved.get("binary"))


def require_rules(nodes: np.ndarray, levels: np.ndarray, n_covariates: int) -> None:
    edges = np.array([nodes[name] for name in ("first_level", "end_level", "end_surrogate")])
    require((edges >= 0) & (edges <= len(levels)), "no such level")
    require((levels["feature"] >= 0) & (levels["feature"] < n_covariates), "no such covariate")


def _risk_tables(leaves: dict[str, Any], n_nodes: int) -> tuple[np.ndarray, RiskTable]:
    size = len(leaves["time"])
    table = RiskTable(*(as_array(leaves[name], (size,)) for name in RiskTable._fields))
    offsets = as_array(leaves["offsets"], (n_nodes + 1,), np.int64)
    in_range = (offsets >= 0) & (offsets <= size)
    require(in_range & (np.diff(offsets, append=size) >= 0), "the leaves' curves overlap")
    require((table.events > 0) & (table.events <= table.at_risk), "a risk set is impossible")
    return offsets, table
