"""Expressions over the columns of a table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ltrcsim.expressions.nodes import COMPARISONS, CONSTANTS, Node, Scope, number, stored
from ltrcsim.expressions.parsing import Context
from ltrcsim.support.words import suggestion


class Columns(Context):
    """A parser's context. A column that has `levels` holds their positions, or -1 for another."""

    def __init__(
        self, values: Mapping[str, np.ndarray], levels: Mapping[str, Sequence[str]]
    ) -> None:
        self.values, self._levels = dict(values), levels
        self.words = []
        self._as_words: dict[str, np.ndarray] = {}

    def find(self, name: str) -> Node | str:
        if name not in self.values:
            advice = suggestion(name, self.values)
            return (
                number(CONSTANTS[name]) if name in CONSTANTS else f"there is no {name!r}. {advice}"
            )
        if levels := tuple(self._levels.get(name, ())):
            codes, numbers = self.values[name], [*(self.word(level).value for level in levels), -1]
            as_words = np.take(numbers, np.nan_to_num(codes).astype(int))
            self._as_words[name] = np.where(np.isnan(codes), np.nan, as_words)
        return stored(name, levels)

    def is_missing(self, node: Node) -> Any:
        return np.isnan([self.values[name] for name in node.inputs]).any(axis=0)

    def __call__(self, node: Node) -> np.ndarray:
        """A value for each row, which is missing if any column that it uses is."""
        size = len(next(iter(self.values.values())))
        with np.errstate(all="ignore"):
            found = Scope(self.values | self._as_words)(node) + np.zeros(size)
        return np.where(self.is_missing(node), np.nan, found)


def is_condition(node: Node) -> bool:
    return node.op in (*COMPARISONS, "and", "or", "not")
