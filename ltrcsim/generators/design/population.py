"""A design's subjects before any follow-up: their variables and their event times."""

import math
from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import Scope, Values
from ltrcsim.generators.design.draws import Streams
from ltrcsim.generators.design.laws import FORMS, Law, law_of
from ltrcsim.generators.design.variables import Names, run
from ltrcsim.support.checks import require_integer, require_keys
from ltrcsim.support.words import quoted
from ltrcsim.survival.columns import MISSING_EVENT, label
from ltrcsim.survival.events import MOST_CAUSES, NO_CAUSE

# Stored among the variables, under names that none has.
CLUSTER, EVENT_TIME, CAUSE = "/cluster", "/time", "/cause"


class Spec(NamedTuple):
    variables: Mapping[str, Any]
    clusters: Mapping[str, Any] | None
    event: Mapping[str, Any]  # one of FORMS, with its expression
    end: float
    causes: Mapping[str, Any] | None = None  # in place of `event`: one such for each cause
    cause: Any = None  # beside `event`: the expression of its cause


class Population:
    """The variables in `held` have these values, whatever their expressions say."""

    def __init__(self, spec: Spec, held: Mapping[str, float] | None = None) -> None:
        self._held = held or {}
        of_clusters, self.cluster_size = {}, 0
        if spec.clusters is not None:
            require_keys("clusters", spec.clusters, ("size",), ("variables",))
            require_integer("clusters.size", spec.clusters["size"], 1)
            of_clusters, self.cluster_size = (
                spec.clusters.get("variables", {}),
                spec.clusters["size"],
            )
        for key, section in (("variables", spec.variables), ("clusters.variables", of_clusters)):
            if not isinstance(section, Mapping):
                raise InputError(f"{key} must map each name to an expression.")

        self.spec, self.names = spec, Names([*of_clusters, *spec.variables], self._held)
        self.cluster_steps = self.names.define("clusters.variables", of_clusters, may_use_t=False)
        self.subject_steps = self.names.define("variables", spec.variables, may_use_t=True)
        self.laws: dict[str, Law] = {}  # by the name of the stream that draws its budgets
        for prefix, event in _events(spec).items():
            ((form, text),) = event.items()
            node, draws = self.names.parse_number(prefix + form, text, form != "event_time")
            self.subject_steps += draws
            self.laws[EVENT_TIME + prefix] = law_of(prefix + form, form, node, spec.end)
        self.cause = None
        if spec.cause is not None:
            self.cause, draws = self.names.parse("cause", spec.cause, may_use_t=True)
            self.subject_steps += draws

    def variables(self, streams: Streams, size: int) -> dict[str, np.ndarray]:
        count = math.ceil(size / (self.cluster_size or 1))
        values = {name: np.full(count, value) for name, value in self._held.items()}
        if self.cluster_size:
            run(self.cluster_steps, values, streams, count)
            cluster = np.arange(size) // self.cluster_size
            values = {name: column[cluster] for name, column in values.items()} | {CLUSTER: cluster}
        run(self.subject_steps, values, streams, size)
        return values

    def draw(self, streams: Streams, size: int) -> dict[str, np.ndarray]:
        values = self.variables(streams, size)
        # Each cause has a time of its own, and the first is the one that happens.
        times = [
            law.times(values, streams.exponential(stream, size))
            for stream, law in self.laws.items()
        ]
        values[EVENT_TIME] = np.maximum(reduce(np.minimum, times), 1e-300)
        if self.cause is not None:
            values[CAUSE] = self.cause_at(values, values[EVENT_TIME])
        elif self.spec.causes:
            values[CAUSE] = _first(np.array(times), streams)
        return values

    def cause_at(self, values: Values, times: np.ndarray) -> np.ndarray:
        """The number, from 1, that `cause` gives an event at each of these times."""
        assert self.cause is not None
        found = np.where(times < np.inf, Scope(values, times)(self.cause), np.nan)
        if self.cause.words:
            numbers = [
                self.cause.words.index(w) + 1 if w in self.cause.words else 0
                for w in self.names.words
            ]
            return np.array(numbers)[np.nan_to_num(found).astype(int)]
        if not np.isin(found, range(1, MOST_CAUSES + 1))[
            np.broadcast_to(times < np.inf, found.shape)
        ].all():
            raise InputError(f"cause must be a word, or a whole number from 1 to {MOST_CAUSES}.")
        return np.nan_to_num(found, nan=1).astype(int)

    def cause_names(self, highest: int) -> list[str]:
        """`highest` is the highest number that is known to occur."""
        if self.cause is None:
            return list(map(label, self.spec.causes or ()))
        return list(self.cause.words) or [str(number + 1) for number in range(highest)]


def _events(spec: Spec) -> dict[str, Mapping[str, Any]]:
    """Each cause's one form with its expression, by the start of its key."""
    if spec.causes is None:
        if len(spec.event) != 1:
            raise InputError(f"Give exactly one of {quoted(FORMS)}, or causes.")
        return {"": spec.event}
    if spec.event or spec.cause is not None:
        raise InputError(f"causes takes the place of {quoted([*spec.event] or ['cause'])}.")
    if not isinstance(spec.causes, Mapping) or not 0 < len(spec.causes) <= MOST_CAUSES:
        raise InputError(f"causes must map 1 to {MOST_CAUSES} names to such as {{hazard: 0.1}}.")
    for name, event in spec.causes.items():
        if isinstance(name, bool) or label(name).strip().lower() in {*MISSING_EVENT, NO_CAUSE}:
            raise InputError(f"causes.{name} needs another name.")
        require_keys(f"causes.{name}", event, (), FORMS)
        if len(event) != 1:
            raise InputError(f"causes.{name} needs exactly one of {quoted(FORMS)}.")
    return {f"causes.{name}.": event for name, event in spec.causes.items()}


def _first(times: np.ndarray, streams: Streams) -> np.ndarray:
    """The number, from 1, of each subject's earliest time. A tie is broken at random."""
    is_first = times == times.min(axis=0)
    luck = streams.uniform(CAUSE, times.size).reshape(-1, len(times)).T
    return (is_first * (1 + luck)).argmax(axis=0) + 1
