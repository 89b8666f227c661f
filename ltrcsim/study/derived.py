"""Outcomes that are expressions over one trial's other results, and so need no fit."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.expressions.columns import Columns, is_condition
from ltrcsim.expressions.parsing import Parser
from ltrcsim.expressions.source import Source
from ltrcsim.study.setting import DATA, Setting
from ltrcsim.support.words import suggestion

DERIVED, THIS = "derived", "this"


class Derivation(NamedTuple):
    method: str  # that the result is an outcome of
    name: str
    source: Source

    @property
    def inputs(self) -> dict[str, tuple[str, str]]:
        """For each name in the expression, its method and the rest of the name."""
        names = (name for name in self.source.variables(self.source.tree) if "." in name)
        parts = {name: name.split(".", 1) for name in names}
        return {k: (self.method if m == THIS else m, rest) for k, (m, rest) in parts.items()}

    @property
    def is_rate(self) -> bool:
        columns = Columns(dict.fromkeys(self.inputs, np.zeros(1)), {})
        return is_condition(Parser(self.source, columns).parse(self.source.tree))

    def values(self, inputs: Mapping[str, np.ndarray]) -> np.ndarray:
        columns = Columns(inputs, {})
        return columns(Parser(self.source, columns).parse(self.source.tree))


def derivations(setting: Setting) -> Iterator[Derivation]:
    """`this` is each method in turn that has those results, and is not named outright."""
    has = {
        (m.method, own)
        for m in setting.measurements
        if m.method != DATA
        for own in (m.outcome, "p")
    }
    for name, text in setting.derived.items():
        whole = Derivation(THIS, name, Source(f"derived.{name}", str(text)))
        needs = {(method, rest.partition(".")[0]) for method, rest in whole.inputs.values()}
        if not needs:
            raise InputError(f"derived.{name} must use a result, such as METHOD.p.")
        named = {method for method, _ in needs}
        methods = [m for m in setting.methods if m not in named] if THIS in named else [DERIVED]
        able = [m for m in methods if {(m if k == THIS else k, o) for k, o in needs} <= has]
        if not able:
            wanted = ".".join(min(needs - has, key=lambda need: (need[0] == THIS, need)))
            advice = suggestion(wanted, sorted(map(".".join, has)))
            raise InputError(f"derived.{name}: the study has no result {wanted}. {advice}")
        has |= {(method, name) for method in able}
        yield from (whole._replace(method=method) for method in able)


def derived_traits(setting: Setting) -> dict[str, Any]:
    """Refuse what cannot be derived."""
    if not isinstance(setting.derived, dict):
        raise InputError("derived must map names to expressions, as in {both: a.p < 0.05}.")
    taken = {*setting.derived} & {*setting.outcomes, "p"} | {DERIVED, THIS} & {*setting.methods}
    if setting.derived and taken:
        raise InputError(f"With derived outcomes, the name {min(taken)!r} is taken.")
    return {
        own.name: {"kind": "rate" if own.is_rate else "mean", "higher_is_better": own.is_rate}
        for own in derivations(setting)
    }
