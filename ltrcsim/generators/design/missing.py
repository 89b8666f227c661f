"""The values that the methods do not get to see."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import Scope, of_subjects, stored
from ltrcsim.generators.design.draws import Streams
from ltrcsim.generators.design.follow_up import Followed
from ltrcsim.generators.design.observing import Observed, Observer
from ltrcsim.generators.design.steps import ancestry, run
from ltrcsim.generators.design.variables import Names
from ltrcsim.support.words import suggestion

_STOP, _EVENT = "/stop", "/event"


class Missing:
    """A fixed variable is missing for a whole subject, and one that changes row by row."""

    def __init__(self, spec: Any, names: Names, observer: Observer) -> None:
        if not isinstance(spec, Mapping):
            raise InputError("missing must map observed variables to conditions.")
        self._observer, self._rules = observer, {}
        known = names.not_defined({"stop": stored(_STOP), "event": stored(_EVENT)})
        of_rows = {name: stored(name, observer.nodes[name].words) for name in observer.moving}
        for name, text in (
            (member, text) for k, text in spec.items() for member in names.members([k])
        ):
            if name not in observer.nodes:
                advice = suggestion(str(name), observer.nodes)
                raise InputError(f"missing: {name!r} is not observed. {advice}")
            with names.also(known | (of_rows if name in of_rows else {})):
                self._rules[name] = names.parse_number(f"missing.{name}", text)

    def hidden(self, followed: Followed, rows: Observed, rng: np.random.Generator) -> np.ndarray:
        """The rows' columns, with NaN for what is missing."""
        streams, columns, moving = Streams(rng), rows.columns.copy(), self._observer.moving
        seen = dict(zip(self._observer.nodes, rows.columns, strict=True))
        had_event = np.bincount(rows.subject, rows.event > 0, len(followed.stop)) > 0
        for column, name in zip(columns, seen, strict=True):
            if name not in self._rules:
                continue
            node, draws = self._rules[name]
            values = followed.values | {_STOP: followed.stop, _EVENT: 1.0 * had_event}
            if name in moving:
                values = of_subjects(
                    values, ancestry(draws, node.inputs) & set(values), rows.subject
                )
                values |= {k: seen[k] for k in moving} | {
                    _STOP: rows.stop,
                    _EVENT: 1.0 * (rows.event > 0),
                }
            run(draws, values, streams, size := len(values[_STOP]))
            is_missing = Scope(values)(node) + np.zeros(size) != 0
            column[is_missing if name in moving else is_missing[rows.subject]] = np.nan
        return columns
