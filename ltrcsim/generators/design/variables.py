"""A design's named values."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import MappingProxyType
from typing import Any

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import (
    CONSTANTS,
    TIME,
    Node,
    Timing,
    apply,
    changing,
    frozen_at,
    number,
    shared,
    stored,
)
from ltrcsim.expressions.parsing import Context
from ltrcsim.expressions.source import KEYWORDS, NAME, Source
from ltrcsim.generators.design.copula import correlated_uniforms, drawn_from
from ltrcsim.generators.design.parsing import DesignParser
from ltrcsim.generators.design.steps import Step, require_valid
from ltrcsim.generators.design.true_trees import TrueTrees
from ltrcsim.support.checks import require_integer, require_keys, require_number
from ltrcsim.support.words import suggestion

Expression = str | float
NOW, VISIT, PREVIOUS = "/now", "/visit", "/previous/"  # stored under names that no variable has
MOST_COUNT = 1000
_RESERVED = ("t", "entry", *KEYWORDS)


class Names(Context):
    """Parses expressions in turn. Each may use the variables that came before it.

    The variables in `held` are taken as stored with each subject, whatever their expressions say.
    """

    sets: Mapping[str, list[str]] = MappingProxyType({})  # such as x, for x1 to x10
    columns: frozenset[str] = frozenset()  # the variables that come from a resampled file

    def __init__(self, declared: Collection[Any], held: Collection[str] = ()) -> None:
        self.nodes: dict[str, Node] = {}
        self.words = []
        self._declared, self._held = list(declared), held
        self._steps: list[Step] = []
        self._key = self._stream = ""
        self._may_use_t = self._is_at_a_visit = False
        self.of_visits: list[str] = []  # the variables that are drawn afresh at each
        self.lagged: set[str] = set()  # those of them whose previous value is used
        self.trees = TrueTrees()

    def define(self, section: str, variables: Mapping[str, Any], may_use_t: bool) -> list[Step]:
        steps = []
        for name, text in variables.items():
            key = f"{section}.{name}"
            self.require_new(key, name)
            if isinstance(text, Mapping):
                steps += self._define_set(key, name, text, may_use_t)
                continue
            node, own = self.parse(key, text, may_use_t, stream=name)
            steps += own + self._keep(key, name, node)
        return steps

    def require_new(self, key: str, name: Any) -> None:
        if not isinstance(name, str) or not NAME.fullmatch(name) or name in _RESERVED:
            raise InputError(
                f"{key}: a name is a word of letters, digits and _, other than t and entry. "
                "YAML reads on, off, yes and no as values, unless they are in quotes."
            )
        if name in self.nodes or name in self.sets:
            raise InputError(
                f"{key}: {name} is also a variable of the clusters, or has another use."
            )

    def _keep(self, key: str, name: str, node: Node) -> list[Step]:
        """Give the node its name, and return the step that stores it, if it needs one."""
        is_stored = node.timing == Timing.BY_SUBJECT or self._is_at_a_visit
        if self._is_at_a_visit:
            self.nodes[name] = changing(name, node.words)
        else:
            self.nodes[name] = (
                stored(name, node.words) if is_stored or name in self._held else shared(node)
            )
        self.trees.rename(node, self.nodes[name])
        return [Step(name, key, [node])] if is_stored and name not in self._held else []

    def _define_set(
        self, key: str, name: str, spec: Mapping[str, Any], may_use_t: bool
    ) -> list[Step]:
        require_keys(key, spec, ("draw", "count"), ("correlation",))
        require_integer(f"{key}.count", count := spec["count"], 1)
        require_number(f"{key}.count", count, 1, MOST_COUNT)
        members = [f"{name}{k + 1}" for k in range(count)]
        steps, uniforms = correlated_uniforms(key, name, count, spec.get("correlation", 0))
        for k, member in enumerate(members):
            self.require_new(key, member)
            node, own = self.parse(f"{key}.draw", spec["draw"], may_use_t, stream=member)
            steps += (drawn_from(own, uniforms[k], key) if uniforms else own) + self._keep(
                key, member, node
            )
        self.sets = {**self.sets, name: members}
        return steps

    def members(self, names: Iterable[Any]) -> list[Any]:
        """With each set's name replaced by those of its members."""
        return [member for name in names for member in self.sets.get(str(name), [name])]

    @contextmanager
    def at_a_visit(self) -> Iterator[None]:
        """Within this, whatever changes with time has its value at the visit."""
        self._is_at_a_visit = True
        yield
        self._is_at_a_visit = False

    def not_defined(self, nodes: Mapping[str, Node]) -> dict[str, Node]:
        """Those whose names the design does not give to a variable of its own.

        A resampled column does not count, since the design's author did not choose its name.
        """
        defined = self.nodes.keys() - self.columns
        return {name: node for name, node in nodes.items() if name not in defined}

    @contextmanager
    def also(self, nodes: Mapping[str, Node]) -> Iterator[None]:
        """Further names, for a while."""
        usual, self.nodes = self.nodes, self.nodes | dict(nodes)
        yield
        self.nodes = usual

    def previous(self, name: str | None, first: Node) -> Node | str:
        if name not in self.of_visits or not self._may_use_t:
            return "previous(x, 0) needs x to be a variable of the visits, and changes with time."
        self.lagged.add(name)
        words = self.nodes[name].words if name in self.nodes else first.words
        is_first, before = apply("eq", changing(VISIT), number(0)), changing(PREVIOUS + name, words)
        node = apply(
            "where", is_first, first, before, words=tuple(dict.fromkeys(first.words + words))
        )
        return frozen_at(node, stored(NOW)) if self._is_at_a_visit else node

    def parse(
        self, key: str, text: Any, may_use_t: bool = False, stream: str = ""
    ) -> tuple[Node, list[Step]]:
        """The expression, and the draws that it holds."""
        if isinstance(text, int | float | np.number):
            value: Any = text  # a whole number may be too large for a float
            text = repr(float(value)) if abs(value) < 1e300 else "inf" if value > 0 else "-inf"
        if not isinstance(text, str):
            raise InputError(f"{key} must be a number or an expression, not {text!r}.")
        self._key, self._stream, self._steps = key, stream or f"/{key}", []
        self._may_use_t, source = may_use_t, Source(key, text)
        node = DesignParser(source, self).parse(source.tree)
        if node.timing == Timing.CONSTANT and np.isnan(node.value):
            raise InputError(f"{key} is not a number: {text}.")
        return node, self._steps

    def parse_number(self, key: str, text: Any, may_use_t: bool = False) -> tuple[Node, list[Step]]:
        node, steps = self.parse(key, text, may_use_t)
        if node.words:
            raise InputError(f"{key} must be a number, and not a word.")
        return node, steps

    def find(self, name: str) -> Node | str:
        node = TIME if name == "t" else self.nodes.get(name)
        if node is not None and self._is_at_a_visit:
            return frozen_at(node, stored(NOW))
        if node is not None:
            is_timed = node.timing > Timing.BY_SUBJECT and not self._may_use_t
            return f"{name} changes with time, and {self._key} cannot." if is_timed else node
        if name in self._declared:
            return (
                f"{name!r} is not yet defined. A variable may use only those above it, so that "
                "there is no cycle."
            )
        if name in CONSTANTS:
            return number(CONSTANTS[name])
        if name == "entry":
            return "only censoring may use entry. Make the entry a variable, and use that."
        advice = suggestion(name, [*self.nodes, "t"])
        return f"there is no variable {name!r}. {advice} A level goes in quotes."

    def draw(
        self, kind: str, variant: int, parameters: Sequence[Node], words: tuple[str, ...]
    ) -> Node:
        step = Step(f"{self._stream}#{len(self._steps)}", self._key, parameters, kind, variant)
        if not step.inputs:
            with np.errstate(all="ignore"):
                require_valid(step, [parameter.value for parameter in parameters])
        self._steps.append(step)
        return stored(step.name, words)
