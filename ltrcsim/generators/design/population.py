"""A design's subjects before any follow-up: their variables and their event times."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.generators.design.draws import Streams
from ltrcsim.generators.design.laws import FORMS, law_of
from ltrcsim.generators.design.variables import Names, run
from ltrcsim.support.checks import require_integer, require_keys
from ltrcsim.support.words import quoted

CLUSTER, EVENT_TIME = "/cluster", "/time"  # stored among the variables, under names that none has


class Spec(NamedTuple):
    variables: Mapping[str, Any]
    clusters: Mapping[str, Any] | None
    event: Mapping[str, Any]  # one of FORMS, with its expression
    end: float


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
        if len(spec.event) != 1:
            raise InputError(f"Give exactly one of {quoted(FORMS)}.")

        self.spec, self.names = spec, Names([*of_clusters, *spec.variables], self._held)
        self.cluster_steps = self.names.define("clusters.variables", of_clusters, may_use_t=False)
        self.subject_steps = self.names.define("variables", spec.variables, may_use_t=True)
        ((form, text),) = spec.event.items()
        node, draws = self.names.parse_number(form, text, may_use_t=form != "event_time")
        self.subject_steps += draws
        self.law = law_of(form, form, node, spec.end)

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
        budget = streams.of(EVENT_TIME).standard_exponential(size)
        values[EVENT_TIME] = np.maximum(self.law.times(values, budget), 1e-300)
        return values
