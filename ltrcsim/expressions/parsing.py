"""From a syntax tree to nodes. What is not listed here is refused."""

import ast
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

from ltrcsim.expressions.nodes import FUNCTIONS, Node, Timing, apply, number, shared
from ltrcsim.expressions.source import DEEPEST, Source
from ltrcsim.support.words import suggestion

_BINARY = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow"}
_COMPARE = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne"}
_R_NAMES = {"ifelse": "where", "pmin": "min", "pmax": "max", "plogis": "expit", "ln": "log"}


class Context(ABC):
    """The names that a parser can use. A word is stored as its position in `words`."""

    words: list[str]

    @abstractmethod
    def find(self, name: str) -> Node | str:
        """What a name stands for, or else why it cannot be used."""

    def word(self, text: str) -> Node:
        if text not in self.words:
            self.words.append(text)
        return number(self.words.index(text), (text,))


class Parser:
    """A subclass adds functions of its own, and may be stricter about jumps."""

    more_functions: tuple[str, ...] = ()

    def __init__(self, source: Source, context: Context) -> None:
        self._source, self._depth = source, 0
        self._context: Any = context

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
            case ast.Compare(left, [ast.In()], [choices]):
                one, many = shared(self.parse(left)), map(self.parse, self.listed(choices))
                return _folded("or", (self._compared(tree, ast.Eq(), one, other) for other in many))
            case ast.Compare(left, ops, others) if all(type(op) in _COMPARE for op in ops):
                sides = [shared(self.parse(side)) for side in (left, *others)]
                pairs = zip(ops, sides, sides[1:], strict=False)
                return _folded("and", (self._compared(tree, *pair) for pair in pairs))
            case ast.Call(ast.Name() as function):
                return self._call(tree, self._name(function))
        self._source.refuse(tree, "this is not allowed here. Is an operator missing?")

    def listed(self, tree: ast.expr) -> list[ast.expr]:
        """The parts of [...] or of R's c(...). Anything else is one part."""
        if isinstance(tree, ast.Call) and self._source.name(tree) == "c" and tree.args:
            return tree.args
        return tree.elts if isinstance(tree, ast.List) and tree.elts else [tree]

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
        """Each node that may jump passes through here."""
        return step

    def _extreme(self, name: str, a: Node, b: Node | None) -> Node:
        """min or max or, without b, abs."""
        return apply("abs", a) if b is None else apply(name, a, b)

    def _own_call(self, tree: ast.Call, name: str) -> Node:
        """One of `more_functions`."""
        raise NotImplementedError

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
        if name in self.more_functions:
            return self._own_call(tree, name)
        if name == "I" and len(tree.args) == 1:
            return self.parse(tree.args[0])
        if name not in FUNCTIONS:
            advice = suggestion(_R_NAMES.get(name, name), [*FUNCTIONS, *self.more_functions])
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
            return reduce(lambda a, b: self._extreme(name, a, b), parts)
        if name == "abs":
            return self._extreme("max", shared(parts[0]), None)
        return self._located(tree, apply(name, *parts))

    def _words_of(self, tree: ast.expr, choices: Sequence[Node]) -> tuple[str, ...]:
        if len({bool(choice.words) for choice in choices}) > 1:
            self._source.refuse(tree, "its choices mix words and numbers.")
        return tuple(dict.fromkeys(word for choice in choices for word in choice.words))

    def _named(self, tree: ast.Call, in_order: Sequence[str]) -> dict[str, ast.expr] | None:
        """The arguments by name, or None if there are too many or one is given twice."""
        named = dict(zip(in_order, tree.args, strict=False))
        named |= {
            self._source.meaning.get(k.arg or "", ("", ""))[1]: k.value for k in tree.keywords
        }
        return named if len(named) == len(tree.args) + len(tree.keywords) else None


def _folded(op: str, parts: Iterable[Node]) -> Node:
    return reduce(lambda a, b: apply(op, a, b), parts)
