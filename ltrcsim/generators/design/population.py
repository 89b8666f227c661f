"""A design's subjects before any follow-up: their variables and their event times."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import Scope, Values, number
from ltrcsim.generators.design.draws import Streams
from ltrcsim.generators.design.history import History, Transition, Visits, name_the_states
from ltrcsim.generators.design.laws import FORMS, Law, law_of
from ltrcsim.generators.design.resampling import resampled
from ltrcsim.generators.design.steps import run
from ltrcsim.generators.design.subjects import Columns, Stretches
from ltrcsim.generators.design.variables import Names
from ltrcsim.support.checks import require_integer, require_keys
from ltrcsim.support.words import quoted, suggestion
from ltrcsim.survival.columns import MISSING_EVENT, label
from ltrcsim.survival.events import MOST_CAUSES, NO_CAUSE

# Stored among the variables, under names that none has.
CLUSTER, EVENT_TIME, CAUSE = "/cluster", "/time", "/cause"


class Spec(NamedTuple):
    """The part of a design's specification that says how its subjects come about."""

    variables: Mapping[str, Any]
    clusters: Mapping[str, Any] | None
    event: Mapping[str, Any]  # one of FORMS, with its expression
    end: float
    causes: Mapping[str, Any] | None = None  # in place of `event`: one such for each cause
    cause: Any = None  # beside `event`: the expression of its cause
    visits: Mapping[str, Any] | None = None
    states: Mapping[str, Any] | None = None
    resample: Any = None
    constants: Mapping[str, float] | None = None  # those that were solved for
    columns: frozenset[str] = frozenset()  # the names that may stand for columns of `resample`

    def with_values(self, values: Mapping[str, Any], stored: bool = False) -> "Spec":
        """The variables hold these values throughout, and all that depends on them follows."""
        texts = {k: f'"{v}"' if isinstance(v, str) else float(v) for k, v in values.items()}
        if stored:  # as a draw that has one outcome
            texts = {name: f"choice([{text}])" for name, text in texts.items()}

        def changed(section: Any) -> Any:
            return {name: texts.get(name, text) for name, text in section.items()}

        def inside(part: Any) -> Any:
            return part and {**part, "variables": changed(part.get("variables", {}))}

        known = [
            *self.variables,
            *(k for p in (self.clusters, self.visits) if p for k in p.get("variables", ())),
        ]
        for name in (name for name in values if name not in known):
            raise InputError(
                f"There is no variable {name!r} to set. {suggestion(str(name), known)}"
            )
        return self._replace(
            variables=changed(self.variables),
            clusters=inside(self.clusters),
            visits=inside(self.visits),
        )


class Population:
    """The variables in `held` are taken as stored, whatever their expressions say."""

    history: History | None = None
    destinations: Sequence[str] = ()  # the states that can be entered

    def __init__(self, spec: Spec, held: Collection[str] = ()) -> None:
        of_clusters, self.cluster_size = {}, 0
        if spec.clusters is not None:
            require_keys("clusters", spec.clusters, ("size",), ("variables",))
            require_integer("clusters.size", spec.clusters["size"], 1)
            of_clusters = spec.clusters.get("variables", {})
            self.cluster_size = spec.clusters["size"]
        for key, section in (("variables", spec.variables), ("clusters.variables", of_clusters)):
            if not isinstance(section, Mapping):
                raise InputError(f"{key} must map each name to an expression.")

        of_visits = spec.visits.get("variables", ()) if isinstance(spec.visits, Mapping) else ()
        self.spec, self.names = spec, Names([*of_clusters, *spec.variables, *of_visits], held)
        names, events = self.names, _events(spec)
        if spec.states is not None:
            name_the_states(names, spec.states)
        names.nodes |= {name: number(value) for name, value in (spec.constants or {}).items()}
        self.cluster_steps = names.define("clusters.variables", of_clusters, may_use_t=False)
        self.subject_steps = (
            [] if spec.resample is None else resampled(spec.resample, names, spec.columns)
        )
        self.subject_steps += names.define("variables", spec.variables, may_use_t=True)
        visits = None if spec.visits is None else Visits(spec.visits, names)
        self.laws: dict[str, Law] = {}  # by the name of the stream that draws its budgets
        for prefix, event in events.items():
            ((form, text),) = event.items()
            node, draws = names.parse_number(prefix + form, text, form != "event_time")
            self.subject_steps += draws
            self.laws[EVENT_TIME + prefix] = law_of(prefix + form, form, node, spec.end)
        self.cause = None
        if spec.cause is not None:
            self.cause, draws = names.parse("cause", spec.cause, may_use_t=True)
            self.subject_steps += draws
        if visits or spec.states:
            self.history = History(visits, self._transitions(visits), spec.states is not None)

    def _transitions(self, visits: Visits | None) -> list[Transition]:
        """There are none if the event does not depend on the visits: it is then drawn at once."""
        changes = set(visits.changes if visits else ())
        moved = any(law.node.inputs & changes for law in self.laws.values())
        if not (moved or self.spec.states or (self.cause and self.cause.inputs & changes)):
            return []
        others = [law.key for law in self.laws.values() if law.form != "hazard"]
        for key in [*others, *["cause"] * (self.cause is not None)]:
            raise InputError(f"{key} cannot follow visits or states. Give each event a hazard.")
        ends = [(0.0, -1.0, k + 1) for k in range(len(self.laws))]
        if states := self.spec.states:
            pairs = [(source, goal) for source, ways in states.items() for goal in ways]
            self.destinations = list(dict.fromkeys(goal for _, goal in pairs))
            word = self.names.words.index
            ends = [(word(a), word(b), self.destinations.index(b) + 1) for a, b in pairs]
        return [Transition(*end, *law) for end, law in zip(ends, self.laws.items(), strict=True)]

    @property
    def has_causes(self) -> bool:
        return bool(self.spec.causes or self.cause or len(self.destinations) > 1)

    def variables(self, streams: Streams, size: int) -> dict[str, np.ndarray]:
        count = math.ceil(size / (self.cluster_size or 1))
        values: dict[str, np.ndarray] = {}
        if self.cluster_size:
            run(self.cluster_steps, values, streams, count)
            cluster = np.arange(size) // self.cluster_size
            values = {name: column[cluster] for name, column in values.items()} | {CLUSTER: cluster}
        run(self.subject_steps, values, streams, size)
        return values

    def draw(self, streams: Streams, size: int) -> dict[str, np.ndarray]:
        values = self.variables(streams, size)
        self.live(values, streams, np.full(size, self.spec.end))
        return values

    def live(self, values: Columns, streams: Streams, horizon: np.ndarray) -> Stretches | None:
        """Add each subject's event time and cause. Return any history until its `horizon`."""
        if self.history and self.history.transitions:
            lived = self.history.live(values, streams, horizon, None)
            values[EVENT_TIME] = lived.event_time
            values[CAUSE] = lived.cause
            return lived.stretches
        self._add_event(values, streams, len(horizon))
        if self.history:
            return self.history.live(values, streams, horizon, values[EVENT_TIME]).stretches
        return None

    def _add_event(self, values: dict[str, np.ndarray], streams: Streams, size: int) -> None:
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
            return list(map(label, self.spec.causes or self.destinations))
        return list(self.cause.words) or [str(number + 1) for number in range(highest)]


def _events(spec: Spec) -> dict[str, Mapping[str, Any]]:
    """Each cause's one form with its expression, by the start of its key."""
    if spec.states is not None:
        return _of_states(spec)
    if spec.causes is None:
        if len(spec.event) != 1:
            raise InputError(f"Give exactly one of {quoted(FORMS)}, or causes, or states.")
        return {"": spec.event}
    if spec.event or spec.cause is not None:
        raise InputError(f"causes takes the place of {quoted([*spec.event] or ['cause'])}.")
    return _by_cause("causes", spec.causes)


def _of_states(spec: Spec) -> dict[str, Mapping[str, Any]]:
    if spec.event or spec.causes or spec.cause is not None:
        raise InputError(f"states takes the place of {quoted([*spec.event] or ['causes'])}.")
    if not isinstance(spec.states, Mapping) or not spec.states:
        raise InputError("states must be such as {well: {dead: {hazard: 0.1}}}.")
    events: dict[str, Mapping[str, Any]] = {}
    for state, ways in spec.states.items():
        events |= _by_cause(f"states.{state}", ways)
        if not all(isinstance(name, str) for name in (state, *ways)):
            raise InputError(f"states.{state}: a state's name must be a word.")
    reached = {
        next(iter(spec.states)),
        *(k for state, ways in spec.states.items() for k in ways if k != state),
    }
    for state in (state for state in spec.states if state not in reached):
        raise InputError(f"states.{state}: nothing leads to it. {suggestion(state, reached)}")
    return events


def _by_cause(key: str, causes: Any) -> dict[str, Mapping[str, Any]]:
    if not isinstance(causes, Mapping) or not 0 < len(causes) <= MOST_CAUSES:
        raise InputError(f"{key} must map 1 to {MOST_CAUSES} names to such as {{hazard: 0.1}}.")
    for name, event in causes.items():
        if isinstance(name, bool) or label(name).strip().lower() in {*MISSING_EVENT, NO_CAUSE}:
            raise InputError(f"{key}.{name} needs another name.")
        require_keys(f"{key}.{name}", event, (), FORMS)
        if len(event) != 1:
            raise InputError(f"{key}.{name} needs exactly one of {quoted(FORMS)}.")
    return {f"{key}.{name}.": event for name, event in causes.items()}


def _first(times: np.ndarray, streams: Streams) -> np.ndarray:
    """The number, from 1, of each subject's earliest time. A tie is broken at random."""
    is_first = times == times.min(axis=0)
    luck = streams.uniform(CAUSE, times.size).reshape(-1, len(times)).T
    return (is_first * (1 + luck)).argmax(axis=0) + 1
