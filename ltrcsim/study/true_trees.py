"""The generators' true trees and leaf densities as plain data, so that a report needs no code."""

from typing import Any

import numpy as np

from ltrcsim.study.setting import describe_values


def true_trees(generators: list[Any]) -> list[Any]:
    trees: list[Any] = []
    for generator in generators:
        trees += [tree for tree in getattr(generator, "true_trees", []) if tree not in trees]
    return trees


def leaf_densities(settings: list[dict[str, Any]], generators: list[Any]) -> dict[str, Any]:
    """Each distinct set of leaves, named by the value of the axis that decides it."""
    leaves = [getattr(generator, "leaf_distributions", []) for generator in generators]
    kinds = list(map(repr, leaves))
    names = list(map(describe_values, settings))
    for axis in settings[0]:
        values = [str(setting[axis]) for setting in settings]
        if len(set(zip(values, kinds, strict=True))) == len(set(values)) == len(set(kinds)):
            names = values
            break
    first_of_kind = sorted({kinds.index(kind) for kind in set(kinds)})
    return {names[k]: _densities(leaves[k]) for k in first_of_kind if leaves[k]}


def _densities(leaves: list[Any]) -> dict[str, Any]:
    longest = max(np.quantile(leaf.draw(np.random.default_rng(0), 999), 0.8) for leaf in leaves)
    edges = np.linspace(0, longest, 201)
    mass = [-np.diff(np.exp(-leaf.cumulative_hazard(edges))) for leaf in leaves]
    return {
        "time": ((edges[1:] + edges[:-1]) / 2).round(5).tolist(),
        "leaves": (np.array(mass) / edges[1]).round(5).tolist(),
    }
