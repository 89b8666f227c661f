"""The true trees that a design states with split(condition, if_true, if_false)."""

import itertools
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import Node, Scope


class Split(NamedTuple):
    name: str
    variable: Node
    condition: Node
    branches: tuple["Split | None", "Split | None"]  # where it holds, and where it does not


class TrueTrees:
    def __init__(self) -> None:
        self._by_node: dict[Node, Split] = {}

    def add(self, node: Node, name: str, variable: Node) -> None:
        """`node` is a `where`, whose condition uses only that variable."""
        condition, one, other = node.args
        branches = self._by_node.get(one), self._by_node.get(other)
        self._by_node[node] = Split(name, variable, condition, branches)

    def rename(self, node: Node, named: Node) -> None:
        if node in self._by_node:
            self._by_node[named] = self._by_node[node]

    def __bool__(self) -> bool:
        return bool(self._by_node)

    def described(self, pilot: Scope, observed: Collection[str]) -> list[dict[str, Any]]:
        """As generators list their `true_trees`. `pilot` has some subjects' values."""
        splits = list(self._by_node.values())
        for name in (split.name for split in splits if split.name not in observed):
            raise InputError(f"split: no tree can find {name}, as it is not observed. Use where.")
        inner = [branch for split in splits for branch in split.branches]
        tops = [_described(s, pilot, itertools.count(1)) for s in splits if s not in inner]
        if any(top != tops[0] for top in tops):
            raise InputError(
                "split states several different trees. Nest them in one, or use where."
            )
        return tops[:1]


def _described(split: Split | None, pilot: Scope, leaves: Iterator[int]) -> Any:
    """A fitted tree has the lower values on its left. Words have no such order."""
    if split is None:
        return next(leaves)
    x, holds = np.broadcast_arrays(pilot(split.variable), pilot(split.condition) != 0)
    if holds.all() or not holds.any():
        raise InputError(f"split: a condition on {split.name} is always the same.")
    node: dict[str, Any] = {"split": split.name}
    branches = split.branches
    if split.variable.words:
        node["any_order"] = True
    else:
        if x[holds].mean() > x[~holds].mean():
            holds, branches = ~holds, branches[::-1]
        if (highest := x[holds].max()) >= (lowest := x[~holds].min()):
            raise InputError(f"split: a condition on {split.name} must cut it once, as in x <= 2.")
        stated = [arg.value for arg in split.condition.args if arg.op == "number"]
        node["at"] = float(next((cut for cut in stated if highest <= cut < lowest), highest))
    left, right = (_described(branch, pilot, leaves) for branch in branches)
    return node | {"left": left, "right": right}
