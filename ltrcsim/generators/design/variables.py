"""A design's named values, and the steps that draw them for each subject."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import CONSTANTS, TIME, Node, Scope, Timing, number, shared, stored
from ltrcsim.expressions.source import KEYWORDS, NAME, Source
from ltrcsim.generators.design.draws import Streams, form_of
from ltrcsim.generators.design.parsing import DesignParser
from ltrcsim.support.words import suggestion

_RESERVED = ("t", "entry", *KEYWORDS)


class Step(NamedTuple):
    """Stores a value under `name`: that of its one part, or a draw with those parameters."""

    name: str
    key: str  # of the config
    parts: Sequence[Node]
    kind: str = ""  # of a draw
    variant: int = 0

    @property
    def inputs(self) -> frozenset[str]:
        return frozenset().union(*(part.inputs for part in self.parts))


def run(steps: Sequence[Step], values: dict[str, np.ndarray], streams: Streams, size: int) -> None:
    """Add each step's value for `size` subjects."""
    scope = Scope(values)
    for step in steps:
        parts = [scope(part) for part in step.parts]
        if not step.kind:
            values[step.name] = parts[0]
            if step.parts[0].op != "input" and np.isnan(parts[0]).any():
                raise InputError(f"{step.key} is not a number for some subjects.")
            continue
        form = form_of(step.kind, step.variant)
        if step.inputs:
            _require_valid(step, parts)
        values[step.name] = streams.draw(step.name, form, parts, size)


def ancestry(steps: Sequence[Step], names: frozenset[str]) -> frozenset[str]:
    """These stored values, and all that they are made from."""
    for step in reversed(steps):
        names = names | step.inputs if step.name in names else names
    return names


def _require_valid(step: Step, parameters: list[Any]) -> None:
    form = form_of(step.kind, step.variant)
    if not np.all(form.is_valid(*parameters)):
        raise InputError(f"{step.key}: {step.kind} needs {form.needs}.")


class Names:
    """Parses expressions in turn. Each may use the variables that came before it.

    The variables in `held` are taken as stored with each subject, whatever their expressions say.
    """

    def __init__(self, declared: Collection[Any], held: Collection[str] = ()) -> None:
        self.nodes: dict[str, Node] = {}
        self.words: list[str] = []  # a word is stored as its position here
        self._declared, self._held = list(declared), held
        self._steps: list[Step] = []
        self._key = self._stream = ""
        self._may_use_t = False

    def define(self, section: str, variables: Mapping[str, Any], may_use_t: bool) -> list[Step]:
        steps = []
        for name, text in variables.items():
            key = f"{section}.{name}"
            if not isinstance(name, str) or not NAME.fullmatch(name) or name in _RESERVED:
                raise InputError(
                    f"{key}: a name is a word of letters, digits and _, other than t and entry. "
                    "YAML reads on, off, yes and no as values, unless they are in quotes."
                )
            if name in self.nodes:
                raise InputError(f"{key} is also a variable of the clusters.")
            node, own = self.parse(key, text, may_use_t, stream=name)
            if node.timing == Timing.BY_SUBJECT and name not in self._held:
                own.append(Step(name, key, [node]))
            is_stored = node.timing == Timing.BY_SUBJECT or name in self._held
            self.nodes[name] = stored(name, node.words) if is_stored else shared(node)
            steps += own
        return steps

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

    def word(self, text: str) -> Node:
        if text not in self.words:
            self.words.append(text)
        return number(self.words.index(text), (text,))

    def draw(
        self, kind: str, variant: int, parameters: Sequence[Node], words: tuple[str, ...]
    ) -> Node:
        step = Step(f"{self._stream}#{len(self._steps)}", self._key, parameters, kind, variant)
        if not step.inputs:
            with np.errstate(all="ignore"):
                _require_valid(step, [parameter.value for parameter in parameters])
        self._steps.append(step)
        return stored(step.name, words)
