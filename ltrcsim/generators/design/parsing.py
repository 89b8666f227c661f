"""What a design adds to the expression language: draws, and jumps in time that can be located."""

import ast

from ltrcsim.expressions.nodes import Node, Timing, apply, number, shared
from ltrcsim.expressions.parsing import Parser
from ltrcsim.generators.design.draws import DRAWS, FORMS, MUST_BE_NAMED
from ltrcsim.generators.design.jumps import can_be_located

_LARGEST_BLOCK = 10_000
_UNLOCATED = (
    "the times at which this jumps cannot be located. Compare a straight line in t, or a power, "
    "root, exp or log of one. floor needs a straight line."
)


class DesignParser(Parser):
    """Its context also has `draw`, which arranges for one draw a subject."""

    more_functions = (*DRAWS, "previous", "split")

    def _located(self, tree: ast.expr, step: Node) -> Node:
        if not can_be_located(step):
            self._source.refuse(tree, _UNLOCATED)
        return step

    def _own_call(self, tree: ast.Call, name: str) -> Node:
        if name in DRAWS:
            return self._draw(tree, name)
        if tree.keywords or len(tree.args) != (2 if name == "previous" else 3):
            self._source.refuse(
                tree, "write previous(x, first), or split(condition, if_true, if_false)."
            )
        if name == "split":
            return self._split(tree)
        found = self._context.previous(self._source.name(tree.args[0]), self.parse(tree.args[1]))
        if isinstance(found, str):
            self._source.refuse(tree, found)
        return found

    def _split(self, tree: ast.Call) -> Node:
        condition, branches = self._condition(tree.args[0]), [*map(self.parse, tree.args[1:])]
        found = {name: self._context.find(name) for name in self._source.variables(tree.args[0])}
        varying = [pair for pair in found.items() if pair[1].timing > Timing.CONSTANT]
        if len(varying) != 1:
            self._source.refuse(tree, "a split's condition must use one variable. Nest several.")
        node = apply("where", condition, *branches, words=self._words_of(tree, branches))
        self._context.trees.add(node, *varying[0])
        return node

    def _draw(self, tree: ast.Call, kind: str) -> Node:
        variant, words = 0, tuple[str, ...]()
        if kind == "choice":
            parameters, words = self._choices(tree)
        elif kind == "allocate":
            parameters = self._ratio(tree)
        else:
            variant, parameters = self._parameters(tree, kind)
        if any(parameter.timing > Timing.BY_SUBJECT for parameter in parameters):
            self._source.refuse(tree, "a draw is made once a subject, so it cannot depend on t.")
        return self._context.draw(kind, variant, parameters, words)

    def _parameters(self, tree: ast.Call, kind: str) -> tuple[int, list[Node]]:
        must_name = kind in MUST_BE_NAMED
        for variant, form in enumerate(FORMS[kind]):
            named = self._named(tree, () if must_name else form.names)
            if named is not None and set(named) == set(form.names):
                return variant, [self._number(named[name]) for name in form.names]
        ways = (", ".join(name + "=" * must_name for name in form.names) for form in FORMS[kind])
        why = " Programs differ on these parameters, so name them." * must_name
        self._source.refuse(tree, f"write {' or '.join(f'{kind}({way})' for way in ways)}.{why}")

    def _choices(self, tree: ast.Call) -> tuple[list[Node], tuple[str, ...]]:
        named = self._named(tree, ("values", "probabilities")) or {}
        lists = {name: part.elts for name, part in named.items() if isinstance(part, ast.List)}
        sizes = {len(part) for part in lists.values()}
        is_known = {"values"} <= set(lists) == set(named) <= {"values", "probabilities"}
        if not is_known or len(sizes) > 1 or 0 in sizes:
            self._source.refuse(tree, "write choice([values], [probabilities]), of equal lengths.")
        values = [self.parse(part) for part in lists["values"]]
        chances = [self._number(part) for part in lists.get("probabilities", [])]
        equal = [number(1 / len(values))] * len(values)
        return [*values, *(chances or equal)], self._words_of(tree, values)

    def _ratio(self, tree: ast.Call) -> list[Node]:
        parts = [self._number(part) for part in tree.args]
        sizes = [part.value if part.timing == Timing.CONSTANT else -1 for part in parts]
        are_whole = all(0 < size <= _LARGEST_BLOCK and size % 1 == 0 for size in sizes)
        if tree.keywords or len(parts) < 2 or not are_whole:
            fault = (
                "allocate takes a ratio of whole numbers from 1 to 10,000, as in allocate(1, 1)."
            )
            self._source.refuse(tree, fault)
        return parts

    def _extreme(self, name: str, a: Node, b: Node | None) -> Node:
        """As a comparison, so that quadrature stops at its corner."""
        a = shared(a)
        other = apply("neg", a) if b is None else shared(b)
        first_wins = apply("ge" if name == "max" else "le", a, number(0) if b is None else other)
        if (a.is_smooth or other.is_smooth) and can_be_located(first_wins):
            return apply("where", first_wins, a, other)
        return apply(name, a, other)
