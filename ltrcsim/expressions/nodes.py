"""A parsed expression, and its evaluation on arrays whose last axis is the subjects."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

Values = Mapping[str, np.ndarray]


class Timing(IntEnum):
    """How an expression varies."""

    CONSTANT = 0
    BY_SUBJECT = 1
    IN_STEPS = 2  # with t, but only at jumps
    SMOOTHLY = 3


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """`op` is "number", "input" (a subject's stored value), "t", "shared" or in OPERATIONS."""

    op: str
    args: tuple["Node", ...] = ()
    value: Any = None  # the number, or the input's name
    timing: Timing = Timing.CONSTANT
    depth: int = 0
    inputs: frozenset[str] = frozenset()
    words: tuple[str, ...] = ()  # the levels that it can take, if it is a word

    @property
    def is_smooth(self) -> bool:
        return self.timing == Timing.SMOOTHLY

    def __deepcopy__(self, memo: Any) -> "Node":
        return self  # it never changes


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: test(*values) * 1.0


CONSTANTS = {"pi": np.pi, "inf": np.inf, "TRUE": 1.0, "FALSE": 0.0}
COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "abs", "floor", "sin", "cos")},
    "log2": np.log2,
    "log10": np.log10,
    "pnorm": ndtr,
    "qnorm": ndtri,
    "min": np.minimum,
    "max": np.maximum,
    "expit": expit,
    "logit": logit,
    "where": np.where,
}
OPERATIONS: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "truediv", "pow", "neg")},
    **{name: _truth(getattr(operator, name)) for name in COMPARISONS},
    "and": _truth(np.logical_and),
    "or": _truth(np.logical_or),
    "not": _truth(np.logical_not),
}
TIME = Node("t", timing=Timing.SMOOTHLY)


def number(value: float, words: tuple[str, ...] = ()) -> Node:
    return Node("number", value=np.float64(value), words=words)


def stored(name: str, words: tuple[str, ...] = ()) -> Node:
    return Node("input", (), name, Timing.BY_SUBJECT, inputs=frozenset([name]), words=words)


def shared(node: Node) -> Node:
    """For a node with several parents, so that it is evaluated once."""
    if not node.args or node.op == "shared":
        return node
    return Node("shared", (node,), None, node.timing, node.depth + 1, node.inputs, node.words)


def apply(op: str, *args: Node, words: tuple[str, ...] = ()) -> Node:
    timing = max(arg.timing for arg in args)
    if timing == Timing.CONSTANT:
        with np.errstate(all="ignore"):
            return number(OPERATIONS[op](*(arg.value for arg in args)), words)
    if op in (*COMPARISONS, "floor"):
        timing = min(timing, Timing.IN_STEPS)
    inputs = frozenset().union(*(arg.inputs for arg in args))
    return Node(op, args, None, timing, 1 + max(arg.depth for arg in args), inputs, words)


class Scope:
    """Evaluates nodes at the times `t`. The caller silences numpy's warnings."""

    def __init__(self, values: Values, t: Any = None, steps: "Scope | None" = None) -> None:
        self._values, self._t, self._steps = values, t, steps
        self._known: dict[Node, Any] = {}

    def between_jumps(self, t: Any) -> "Scope":
        """At other times in the same piece. What cannot change there is computed only once."""
        return Scope(self._values, t, self)

    def __call__(self, node: Node) -> Any:
        match node.op:
            case "number":
                return node.value
            case "input":
                return self._values[node.value]
            case "t":
                return self._t
        if self._steps is not None and not node.is_smooth:
            return self._steps.remembered(node)
        if node.op == "shared":
            return self.remembered(node.args[0])
        parts = [self(arg) for arg in node.args]
        result = OPERATIONS[node.op](*parts)
        if node.op == "mul" and node.is_smooth:
            # A factor of 0 switches a term off, even where that term is infinite or undefined.
            for arg, factor in zip(node.args, parts, strict=True):
                if not arg.is_smooth and not factor.all():
                    result = np.where(factor == 0, 0.0, result)
        return result

    def remembered(self, node: Node) -> Any:
        if node not in self._known:
            self._known[node] = self(node)
        return self._known[node]


def of_subjects(values: Values, names: frozenset[str], chosen: Any) -> dict[str, np.ndarray]:
    return {name: values[name][chosen] for name in names}


def changing(name: str, words: tuple[str, ...] = ()) -> Node:
    """A stored value that holds for only a stretch of a subject's life."""
    return replace(stored(name, words), timing=Timing.IN_STEPS)


def frozen_at(node: Node, time: Node, known: dict[Node, Node] | None = None) -> Node:
    """The same expression with `time` for t, so that it no longer changes."""
    known = {} if known is None else known
    if node.timing <= Timing.BY_SUBJECT or node.op == "t":
        return time if node.op == "t" else node
    if node.op == "input":
        return stored(node.value, node.words)
    if node not in known:
        args = [frozen_at(arg, time, known) for arg in node.args]
        known[node] = (
            shared(args[0]) if node.op == "shared" else apply(node.op, *args, words=node.words)
        )
    return known[node]
