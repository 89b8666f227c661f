"""The steps that draw or compute each stored value of a subject."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import Node, Scope
from ltrcsim.generators.design.draws import Streams, form_of


class Step(NamedTuple):
    """Stores a value under `name`: that of its one part, or a draw with those parameters."""

    name: str
    key: str  # of the config
    parts: Sequence[Node]
    kind: str = ""  # of a draw
    variant: int = 0
    function: Callable[..., Any] | None = None  # of the parts, in place of the one part

    def computed(self, parts: list[Any]) -> Any:
        return parts[0] if self.function is None else self.function(*parts)

    @property
    def inputs(self) -> frozenset[str]:
        return frozenset().union(*(part.inputs for part in self.parts))


def run(steps: Sequence[Step], values: dict[str, np.ndarray], streams: Streams, size: int) -> None:
    """Add each step's value for `size` subjects."""
    scope = Scope(values)
    for step in steps:
        parts = [scope(part) for part in step.parts]
        if not step.kind:
            values[step.name] = found = step.computed(parts)
            if step.parts[0].op != "input" and np.isnan(found).any():
                raise InputError(f"{step.key} is not a number for some subjects.")
            continue
        form = form_of(step.kind, step.variant)
        if step.inputs:
            require_valid(step, parts)
        values[step.name] = streams.draw(step.name, form, parts, size)


def ancestry(steps: Sequence[Step], names: frozenset[str]) -> frozenset[str]:
    """These stored values, and all that they are made from."""
    for step in reversed(steps):
        names = names | step.inputs if step.name in names else names
    return names


def require_valid(step: Step, parameters: list[Any]) -> None:
    form = form_of(step.kind, step.variant)
    if not np.all(form.is_valid(*parameters)):
        raise InputError(f"{step.key}: {step.kind} needs {form.needs}.")
