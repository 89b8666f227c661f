"""From a syntax tree to nodes. What is not listed here is refused."""

import ast
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Protocol

from ltrcsim.generators.design.draws import DRAWS, FORMS, MUST_BE_NAMED
from ltrcsim.generators.design.jumps import can_be_located
from ltrcsim.generators.design.nodes import FUNCTIONS, Node, Timing, apply, number, shared
from ltrcsim.generators.design.source import DEEPEST, Source
from ltrcsim.support.words import suggestion

_BINARY = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow"}
_COMPARE = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne"}
_R_NAMES = {"ifelse": "where", "pmin": "min", "pmax": "max", "plogis": "expit", "ln": "log"}
_LARGEST_BLOCK = 10_000
_UNLOCATED = (
    "the times at which this jumps cannot be located. Compare a straight line in t, or a power, "
    "root, exp or log of one. floor needs a straight line."
)


class Context(Protocol):
    def find(self, name: str) -> Node | str:
        """What a name stands for, or else why it cannot be used."""

    def word(self, text: str) -> Node: ...

    def draw(
        self, kind: str, variant: int, parameters: Sequence[Node], words: tuple[str, ...]
    ) -> Node:
        """Arrange for one draw a subject, and return what stands for it."""


class Parser:
    def __init__(self, source: Source, context: Context) -> None:
        self._source, self._context, self._depth = source, context, 0

    def parse(self, tree: ast.expr) -> Node:
        self._depth += 1
        node = None if self._depth > DEEPEST else self._node(tree)
        if node is None or node.depth > DEEPEST:
            self._source.refuse(tree, f"with its variables, it is nested more than {DEEPEST} deep.")
        self._depth -= 1
        return node

    def _node(self, tree: ast.expr) -> Node:
        match tree:
            case ast.Name():
                return self._leaf(tree)
            case ast.BinOp(left, op, right) if type(op) in _BINARY:
                return apply(_BINARY[type(op)], self._number(left), self._number(right))
            case ast.UnaryOp(ast.USub(), operand):
                return apply("neg", self._number(operand))
            case ast.UnaryOp(ast.UAdd(), operand):
                return self._number(operand)
            case ast.UnaryOp(ast.Not(), operand):
                return apply("not", self._condition(operand))
            case ast.BoolOp(op, parts):
                return _folded(
                    "and" if isinstance(op, ast.And) else "or", map(self._condition, parts)
                )
            case ast.Compare(left, ops, others):
                sides = [shared(self.parse(side)) for side in (left, *others)]
                pairs = zip(ops, sides, sides[1:], strict=False)
                return _folded("and", (self._compared(tree, *pair) for pair in pairs))
            case ast.Call(ast.Name() as function):
                return self._call(tree, self._name(function))
        self._source.refuse(tree, "this is not allowed here. Is an operator missing?")

    def _leaf(self, tree: ast.Name) -> Node:
        kind, text = self._source.meaning[tree.id]
        if kind == "number":
            return number(float(text))
        found = self._context.word(text[1:-1]) if kind == "word" else self._context.find(text)
        if isinstance(found, str):
            self._source.refuse(tree, found)
        return found

    def _name(self, tree: ast.Name) -> str:
        return self._source.meaning[tree.id][1]

    def _number(self, tree: ast.expr) -> Node:
        node = self.parse(tree)
        if node.words:
            example = f'== "{node.words[0]}"'
            self._source.refuse(tree, f"this is a word, not a number. Compare it, as in {example}.")
        return node

    def _condition(self, tree: ast.expr) -> Node:
        node = self._number(tree)
        return self._located(tree, apply("ne", node, number(0))) if node.is_smooth else node

    def _located(self, tree: ast.expr, step: Node) -> Node:
        if not can_be_located(step):
            self._source.refuse(tree, _UNLOCATED)
        return step

    def _compared(self, tree: ast.expr, op: ast.cmpop, left: Node, right: Node) -> Node:
        name = _COMPARE[type(op)]
        if left.words or right.words:
            if name not in ("eq", "ne") or not (left.words and right.words):
                self._source.refuse(tree, "a word can only be compared with a word, by == or !=.")
            few, many = sorted((left.words, right.words), key=len)
            if set(few).isdisjoint(many) and max(left.timing, right.timing) > Timing.CONSTANT:
                self._source.refuse(tree, f"it is never {few[0]!r}. {suggestion(few[0], many)}")
        return self._located(tree, apply(name, left, right))

    def _call(self, tree: ast.Call, name: str) -> Node:
        if name in DRAWS:
            return self._draw(tree, name)
        if name not in FUNCTIONS:
            advice = suggestion(_R_NAMES.get(name, name), [*FUNCTIONS, *DRAWS])
            self._source.refuse(tree, f"there is no function {name!r}. {advice}")
        count = {"where": 3, "min": max(len(tree.args), 2), "max": max(len(tree.args), 2)}.get(
            name, 1
        )
        if tree.keywords or len(tree.args) != count:
            self._source.refuse(tree, f"{name} takes {count} unnamed argument{'s' * (count > 1)}.")
        if name == "where":
            condition, branches = self._condition(tree.args[0]), [*map(self.parse, tree.args[1:])]
            return apply(name, condition, *branches, words=self._words_of(tree, branches))
        parts = [self._number(part) for part in tree.args]
        if name in ("min", "max"):
            return reduce(lambda a, b: _with_its_kink(name, a, b), parts)
        if name == "abs":
            return _with_its_kink("max", shared(parts[0]), None)
        return self._located(tree, apply(name, *parts))

    def _words_of(self, tree: ast.expr, choices: Sequence[Node]) -> tuple[str, ...]:
        if len({bool(choice.words) for choice in choices}) > 1:
            self._source.refuse(tree, "its choices mix words and numbers.")
        return tuple(dict.fromkeys(word for choice in choices for word in choice.words))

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

    def _named(self, tree: ast.Call, in_order: Sequence[str]) -> dict[str, ast.expr] | None:
        """The arguments by name, or None if there are too many or one is given twice."""
        named = dict(zip(in_order, tree.args, strict=False))
        named |= {
            self._source.meaning.get(k.arg or "", ("", ""))[1]: k.value for k in tree.keywords
        }
        return named if len(named) == len(tree.args) + len(tree.keywords) else None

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


def _folded(op: str, parts: Iterable[Node]) -> Node:
    return reduce(lambda a, b: apply(op, a, b), parts)


def _with_its_kink(name: str, a: Node, b: Node | None) -> Node:
    """min or max as a comparison, so that quadrature stops at its corner. Without b, abs(a)."""
    a = shared(a)
    other = apply("neg", a) if b is None else shared(b)
    first_wins = apply("ge" if name == "max" else "le", a, number(0) if b is None else other)
    if (a.is_smooth or other.is_smooth) and can_be_located(first_wins):
        return apply("where", first_wins, a, other)
    return apply(name, a, other)
