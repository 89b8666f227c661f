"""A fitted forest as plain data."""

from typing import Any

import numpy as np

from ltrcsim.models.forests.kernels.curves import ForestArrays
from ltrcsim.models.forests.shrinkage import Baseline, LeafCounts, leaf_lines
from ltrcsim.models.trees.kernels.nodes import LEAF, LEVEL_SIDE, NODE
from ltrcsim.models.trees.saving import require_rules
from ltrcsim.support.json_arrays import as_array, as_lists, as_records, require
from ltrcsim.survival.risk_sets import ROW
from ltrcsim.survival.ties import Ties

_NODE_FIELDS = (
    "feature",
    "left",
    "first",
    "end",
    "first_level",
    "end_level",
    "end_surrogate",
    "threshold",
    "larger_is_left",
    "weight",
    "risk",
)


def without_rows(trees: ForestArrays) -> ForestArrays:
    """Shrunk curves need only the splits and `LeafCounts`, and nothing of single training rows."""
    nodes = trees.nodes.copy()
    nodes["first"] = nodes["end"] = 0
    emptied = {name: getattr(trees, name)[:0] for name in ("entries", "share", "spans", "weights")}
    return trees._replace(nodes=nodes, **emptied)


def trees_to_dict(trees: ForestArrays) -> dict[str, Any]:
    return {
        "nodes": as_lists({name: trees.nodes[name] for name in _NODE_FIELDS}),
        "levels": as_lists({name: trees.levels[name] for name in LEVEL_SIDE.names or ()}),
        **as_lists({name: getattr(trees, name) for name in ForestArrays._fields[2:]}),
    }


def trees_from_dict(saved: dict[str, Any], n_covariates: int) -> ForestArrays:
    nodes = np.zeros(len(saved["nodes"]["left"]), NODE)
    levels = as_records(saved["levels"], LEVEL_SIDE)
    columns = {"end_surrogate": nodes["end_surrogate"]} | saved["nodes"]  # new in format 4
    for name in _NODE_FIELDS:
        nodes[name] = as_array(columns[name], nodes.shape, NODE[name])
    kinds = {"roots": np.int64, "time": float, "entries": ROW, "share": float}
    roots, time, entries, share = (
        as_array(saved[k], (len(saved[k]),), kind) for k, kind in kinds.items()
    )
    spans = np.array(saved["spans"], ROW).reshape(-1, 2)
    weights = np.array(saved["weights"], float).reshape(-1, 2)
    splits = np.flatnonzero(nodes["feature"] != LEAF)
    require(len(roots) and (roots >= 0) & (roots < len(nodes)), "a tree has no root")
    require(
        (nodes["left"][splits] > splits) & (nodes["left"][splits] < len(nodes) - 1),
        "the nodes do not form trees",
    )
    require(
        (nodes["feature"] >= LEAF) & (nodes["feature"] < n_covariates),
        "no such covariate",
    )
    require_rules(nodes, levels, n_covariates)
    require((nodes["first"] >= 0) & (nodes["end"] <= len(entries)), "a leaf is out of range")
    require(len(spans) == len(weights) and spans <= len(time), "a row is out of range")
    require(entries < (len(spans) or len(time)), "a leaf is out of range")
    require(len(spans) or len(share) == len(entries), "an array has the wrong length")
    return ForestArrays(nodes, levels, roots, time, entries, share, spans, weights)


def counts_to_dict(counts: LeafCounts) -> dict[str, Any]:
    baseline = counts.baseline
    return as_lists(
        {
            "hazard": baseline.hazard,
            "edges": baseline.edges,
            "ties": baseline.ties,
            "leaves": counts.counts,
            "stretch": counts.stretch,
        }
    )


def counts_from_dict(saved: dict[str, Any], trees: ForestArrays) -> LeafCounts:
    hazard = as_array(saved["hazard"], (len(trees.time) + 1,))
    edges = as_array(saved["edges"], (len(saved["edges"]),), np.int64)
    are_bins = len(edges) > 1 and edges[0] == 0 and edges[-1] == len(trees.time)
    require(are_bins and np.diff(edges) > 0, "the bins do not cover the event times")
    line = leaf_lines(trees)
    counts = as_array(saved["leaves"], (line[-1] + 1, 2 * (len(edges) - 1)))
    level, power = as_array(saved.get("stretch", [1, 1]), (2,)).tolist()
    ties = Ties(*as_array(saved["ties"], (2, len(edges) - 1))) if "ties" in saved else None
    return LeafCounts(Baseline(trees.time, hazard, edges, ties), line, counts, (level, power))
