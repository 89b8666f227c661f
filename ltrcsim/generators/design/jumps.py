"""The times at which an expression jumps, found by solving its comparisons for t."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy.special import expit, logit

from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import COMPARISONS, Node, Scope, Timing, Values, apply

MOST_PIECES = 2000
_MOST_ROOTS = 64  # of one comparison

# By operation and by the position of its one smooth argument: the values of that argument which
# give the result y, if the other argument is c. A value too many only adds an empty piece.
_INVERSES: dict[tuple[str, int], Any] = {
    ("add", 0): lambda y, c: [y - c],
    ("add", 1): lambda y, c: [y - c],
    ("sub", 0): lambda y, c: [y + c],
    ("sub", 1): lambda y, c: [c - y],
    ("mul", 0): lambda y, c: [y / c],
    ("mul", 1): lambda y, c: [y / c],
    ("truediv", 0): lambda y, c: [y * c],
    ("truediv", 1): lambda y, c: [c / y],
    ("pow", 0): lambda y, c: [np.abs(y) ** (1 / c), -(np.abs(y) ** (1 / c))],
    ("pow", 1): lambda y, c: [np.log(y) / np.log(c)],
    ("shared", 0): lambda y: [y],
    ("neg", 0): lambda y: [-y],
    ("exp", 0): lambda y: [np.log(y)],
    ("log", 0): lambda y: [np.exp(y)],
    ("sqrt", 0): lambda y: [y**2],
    ("expit", 0): lambda y: [logit(y)],
    ("logit", 0): lambda y: [expit(y)],
}


def _below(nodes: Iterable[Node], seen: set[Node]) -> Iterator[Node]:
    """Each node that depends on t, once, and after all those inside it."""
    for node in nodes:
        if node.timing >= Timing.IN_STEPS and node not in seen:
            seen.add(node)
            yield from _below(node.args, seen)
            yield node


def _straight_lines(top: Node) -> set[Node]:
    """The smooth nodes that are linear in t between jumps."""
    lines: set[Node] = set()
    for node in (node for node in _below([top], set()) if node.is_smooth):
        smooth = [arg for arg in node.args if arg.is_smooth]
        keeps_a_line = (
            node.op in ("t", "add", "sub", "neg", "shared", "where")
            or (node.op == "mul" and len(smooth) == 1)
            or (node.op == "truediv" and not node.args[1].is_smooth)
        )
        if keeps_a_line and lines.issuperset(smooth):
            lines.add(node)
    return lines


class Equation:
    """Solves a smooth node for the times at which it has a value."""

    def __init__(self, node: Node) -> None:
        self.node, self._lines = node, _straight_lines(node)
        inside = _below([node], set())
        self.has_steps = any(part.timing == Timing.IN_STEPS for part in inside)
        self.is_linear = node in self._lines
        counts: dict[Node, float] = {}
        for part in (part for part in _below([node], set()) if part.is_smooth):
            counts[part] = self._count_roots(part, counts)
        self.is_solvable = counts[node] <= _MOST_ROOTS

    def roots(self, steps: Scope, target: Any, node: Node | None = None) -> list[Any]:
        node = node or self.node
        if node.op == "t":
            return [target]
        if node in self._lines:
            intercept, slope = self.line(steps, node)
            return [(target - intercept) / slope]
        smooth = [arg for arg in node.args if arg.is_smooth]
        if node.op == "where":
            return [root for branch in smooth for root in self.roots(steps, target, branch)]
        others = [steps(arg) for arg in node.args if not arg.is_smooth]
        targets = _INVERSES[node.op, node.args.index(smooth[0])](target, *others)
        return [root for each in targets for root in self.roots(steps, each, smooth[0])]

    def line(self, steps: Scope, node: Node) -> tuple[Any, Any]:
        return steps.between_jumps(np.float64(0))(node), _slope(node, steps, {})

    def _count_roots(self, node: Node, counts: dict[Node, float]) -> float:
        smooth = [arg for arg in node.args if arg.is_smooth]
        if node in self._lines:
            return 1
        if node.op == "where":
            return sum(counts[branch] for branch in smooth)
        if len(smooth) > 1 or (node.op, node.args.index(smooth[0])) not in _INVERSES:
            return np.inf
        return counts[smooth[0]] * (2 if node.op == "pow" else 1)


def _slope(node: Node, steps: Scope, known: dict[Node, Any]) -> Any:
    if not node.is_smooth or node.op == "t":
        return np.float64(node.op == "t")
    if node not in known:
        slopes = [_slope(arg, steps, known) for arg in node.args]
        first, last = slopes[0], slopes[-1]
        match node.op:
            case "add":
                known[node] = first + last
            case "sub":
                known[node] = first - last
            case "mul" if node.args[0].is_smooth:
                known[node] = first * steps(node.args[1])
            case "mul":
                known[node] = last * steps(node.args[0])
            case "truediv":
                known[node] = first / steps(node.args[1])
            case "where":
                known[node] = np.where(steps(node.args[0]), slopes[1], last)
            case _:
                known[node] = -first if node.op == "neg" else first
    return known[node]


def equation_of(step: Node) -> Equation | None:
    """What a comparison or a floor jumps by; None for a node that has no jumps of its own."""
    if step.op not in (*COMPARISONS, "floor") or not any(arg.is_smooth for arg in step.args):
        return None
    return Equation(step.args[0] if step.op == "floor" else apply("sub", *step.args))


def can_be_located(step: Node) -> bool:
    equation = equation_of(step)
    if equation is None:
        return True
    if step.op == "floor":
        return equation.is_linear and not equation.has_steps
    return equation.is_solvable


class Jumps:
    """Of some expressions together. `key` names them in messages."""

    def __init__(self, key: str, *nodes: Node) -> None:
        found = ((step.op, equation_of(step)) for step in _below(nodes, set()))
        self._key = key
        self._equations = [(op == "floor", each) for op, each in found if each is not None]

    def __bool__(self) -> bool:
        return bool(self._equations)

    def edges(self, values: Values, since: Any, until: Any) -> np.ndarray:
        """The ascending ends of the pieces, of shape (pieces + 1, subjects or 1)."""
        found: list[Any] = []
        for is_floor, equation in self._equations:
            # A comparison that holds other jumps is solved in each of their pieces.
            middle = middles(self._sorted(found, since, until)) if equation.has_steps else None
            steps = Scope(values, middle)
            if is_floor:
                found += list(self._whole_numbers(equation, steps, since, until))
                continue
            for root in equation.roots(steps, np.float64(0)):
                found += list(root) if np.ndim(root) == 2 else [root]
        return self._sorted(found, since, until)

    def _sorted(self, roots: list[Any], since: Any, until: Any) -> np.ndarray:
        edges = np.empty((len(roots) + 2, max(map(np.size, [*roots, since, until]))))
        edges[0], edges[-1] = since, until
        for edge, root in zip(edges[1:], roots, strict=False):
            np.fmin(np.fmax(root, since), until, out=edge)  # NaN gives an empty piece
        if len(roots) > 1:
            edges.sort(axis=0)
        if len(roots) > 8:
            edges = edges[np.append(True, (edges[1:] > edges[:-1]).any(axis=1))]
        self._require_few(len(edges))
        return edges

    def _whole_numbers(self, equation: Equation, steps: Scope, since: Any, until: Any) -> Any:
        """When a straight line passes each of them."""
        if np.isinf(until).any():
            raise InputError(f"{self._key} has a floor that jumps for ever. Add end_of_study.")
        intercept, slope = equation.line(steps, equation.node)
        lowest = np.ceil(np.minimum(intercept + slope * since, intercept + slope * until))
        count = np.nan_to_num(np.abs(slope * (until - since)).max()) + 1
        self._require_few(count)
        return (lowest + np.arange(int(count))[:, None] - intercept) / slope

    def _require_few(self, count: float) -> None:
        if count > MOST_PIECES:
            raise InputError(f"{self._key} can jump more than {MOST_PIECES:,} times in a subject.")


def middles(edges: np.ndarray) -> np.ndarray:
    """A time inside each piece. The last may have no end."""
    return np.minimum((edges[:-1] + edges[1:]) / 2, 2 * edges[:-1] + 1)
