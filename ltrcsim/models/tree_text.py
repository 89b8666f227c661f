"""A fitted tree in words: its conditions, its leaf table and its text form."""

from collections.abc import Callable
from decimal import ROUND_CEILING, Context

import numpy as np
import pandas as pd

from ltrcsim._words import listing
from ltrcsim.models.kernels.nodes import LEAF
from ltrcsim.models.tree import Tree
from ltrcsim.survival.curves import Curves


def branch_labels(tree: Tree, index: int, most_levels: int) -> tuple[str, str]:
    """What a covariate must be to go left and to go right, such as ("<= 2", "> 2")."""
    node = tree.nodes[index]
    covariate = tree.covariates[node["feature"]]
    if covariate.kind == "boolean":
        return "= False", "= True"
    if covariate.kind == "numeric":
        return _numeric_labels(node["threshold"], node["below"], node["above"])
    if covariate.kind == "ordered":
        last_left = covariate.levels[int(node["threshold"])]
        return f"<= {last_left}", f"> {last_left}"
    entries = tree.levels[node["first_level"] : node["end_level"]]

    def side(chosen: np.ndarray) -> str:
        names = [covariate.levels[int(code)] for code in entries["code"][chosen]]
        return f"= {names[0]}" if len(names) == 1 else f"in {{{listing(names, most_levels)}}}"

    return side(entries["goes_left"]), side(~entries["goes_left"])


def _numeric_labels(threshold: float, below: float, above: float) -> tuple[str, str]:
    if threshold == below:
        number = _shortest(threshold, lambda shown: below <= shown < above)
        return f"<= {number}", f"> {number}"
    number = _shortest(threshold, lambda shown: below < shown <= above)
    return f"< {number}", f">= {number}"


def _shortest(value: float, separates: Callable[[float], bool]) -> str:
    """Round to six digits, or to as many more as it takes to split the training rows alike."""
    for digits in range(6, 17):
        upward = Context(digits, ROUND_CEILING).create_decimal(value)
        for text in (f"{value:.{digits}g}", f"{float(upward):.{digits}g}"):
            if separates(float(text)):
                return text
    return f"{value:.17g}"


def p_value_label(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def _conditions(tree: Tree, most_levels: int) -> dict[int, str]:
    """The condition that leads from its parent to each node but the root."""
    conditions = {}
    for index in np.flatnonzero(tree.feature != LEAF).tolist():
        name = tree.covariates[tree.feature[index]].name
        for side, text in enumerate(branch_labels(tree, index, most_levels)):
            conditions[int(tree.children_left[index]) + side] = f"{name} {text}"
    return conditions


def _counts(values: np.ndarray) -> np.ndarray:
    return values.astype(int) if (values == np.round(values)).all() else values


def node_rules(tree: Tree) -> dict[int, list[str]]:
    """The conditions on the way from the root to each node."""
    conditions = _conditions(tree, most_levels=10**9)
    rules: dict[int, list[str]] = {0: []}
    for index in np.flatnonzero(tree.feature != LEAF).tolist():
        for child in range(tree.children_left[index], tree.children_left[index] + 2):
            rules[child] = [*rules[index], conditions[child]]
    return rules


def leaf_table(tree: Tree) -> pd.DataFrame:
    rules = node_rules(tree)
    leaves = np.array(tree.leaves)
    curves = Curves(tree.kaplan_meier, leaves, np.ones(len(leaves)), np.zeros(len(leaves)))
    return pd.DataFrame(
        {
            "leaf": leaves,
            "rule": [" and ".join(rules[leaf]) or "all rows" for leaf in leaves],
            "rows": _counts(tree.nodes["weight"][leaves]),
            "events": _counts(tree.nodes["events"][leaves]),
            "median": curves.median(),
            "relative_risk": tree.nodes["risk"][leaves],
        }
    )


def tree_text(tree: Tree) -> str:
    conditions = {0: "all rows", **_conditions(tree, most_levels=12)}
    medians = leaf_table(tree).set_index("leaf")["median"]
    lines = []
    for index in tree.depth_first():
        node = tree.nodes[index]
        facts = [f"rows {node['weight']:.10g}", f"events {node['events']:.10g}"]
        if node["feature"] == LEAF:
            median = medians[index]
            facts.append(f"median {median:.4g}" if np.isfinite(median) else "median not reached")
            facts.append(f"relative risk {node['risk']:.3g} *")
        elif not np.isnan(node["p_value"]):
            facts.append(f"split {p_value_label(node['p_value'])}")
        lines.append(f"{'|   ' * node['depth']}[{index}] {conditions[index]}: {', '.join(facts)}")
    return "\n".join(lines)
