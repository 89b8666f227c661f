"""A design's keys, checked against each other. Nothing is drawn here.

The expressions are checked later, when the calibration gives their names a meaning.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import Timing
from ltrcsim.expressions.source import Source
from ltrcsim.generators.design.population import Spec
from ltrcsim.generators.design.variables import Expression, Names
from ltrcsim.support.checks import as_whole, require_integer, require_keys, require_number

MOST_SUBJECTS = 10_000_000


@dataclass(frozen=True)
class Enrolment:
    """How many subjects a study has, who counts as one, and the event that ends it."""

    n: int  # with `n_drawn`, the calibration replaces this by the number expected to enter
    n_drawn: int | None
    last_event: int | None
    seen_at_visits: bool

    def last_event_among(self, size: int) -> int | None:
        """The event that would end a study of another size."""
        if not self.last_event:
            return self.last_event
        return math.ceil(self.last_event * size / self.n)


@dataclass(frozen=True)
class Target:
    """A constant is solved for, so that the mean of `expression` is `value`."""

    expression: Expression
    value: float


@dataclass(frozen=True)
class Specification:
    """All that a design says. `Design` explains the keys."""

    enrolment: Enrolment
    population: Spec
    clocks: Mapping[str, Expression | None]  # entry, censoring and recruitment
    end_of_study: float
    censoring_rate: float | None
    observed: Sequence[str]
    measured_every: float | None
    missing: Mapping[str, Expression] | None
    targets: Mapping[str, Target]  # by the name of the constant


def specified(
    *,
    n: int | None,
    n_drawn: Expression | None,
    variables: Mapping[str, Expression] | None,
    clusters: Mapping[str, Any] | None,
    resample: Any,
    visits: Mapping[str, Any] | None,
    forms: Mapping[str, Expression | None],
    causes: Mapping[str, Mapping[str, Expression]] | None,
    cause: Expression | None,
    states: Mapping[str, Any] | None,
    clocks: Mapping[str, Expression | None],
    censoring_rate: float | None,
    end_of_study: Expression | None,
    stop_after_events: Expression | None,
    observed: Sequence[str],
    measured_every: float | None,
    seen_at_visits: bool,
    missing: Mapping[str, Expression] | None,
    solve: Mapping[str, Any] | None,
) -> Specification:
    """Refuse keys that do not go together. `forms` has the hazard and its three alternatives."""
    if seen_at_visits and (not visits or states or causes or cause or stop_after_events):
        raise InputError("seen_at_visits needs visits, and no states, causes or stop_after_events.")
    size = _size(n, n_drawn)
    end = _constant("end_of_study", end_of_study)
    last_event = _last_event(stop_after_events, most=np.inf if states else size)
    sets_censoring = clocks["censoring"] is not None or last_event or states or solve
    if censoring_rate is not None and sets_censoring:
        raise InputError(
            "censoring_rate cannot go with censoring or stop_after_events, states or solve."
        )
    if measured_every is not None and (visits or states):
        raise InputError(
            "measured_every cannot go with visits or states. Measure in visits.variables."
        )
    targets = _targets(solve)
    in_targets = _names_in([target.expression for target in targets.values()])
    if last_event and "censored" in in_targets:
        raise InputError("solve cannot use censored with stop_after_events, which sets it.")

    in_clocks = _names_in(clocks)
    columns: set[str] = set()
    if resample is not None:
        # Where a name stands for something that is simulated, it is no use of a file's column.
        columns |= _names_in([variables, visits, forms, causes, cause, states])
        columns |= in_clocks - {"event_time"}
        columns |= in_targets - {"event_time", "truncated", "censored"}
        columns |= _names_in(missing) - {"event", "stop"}
        columns |= set(map(str, observed)) if isinstance(observed, Sequence) else set()
        columns -= {"t", "entry"}
        if states is not None:
            columns -= {"state", "events", "since"}
        if visits is not None:
            columns -= {"visit"}

    population = Spec(
        variables=variables or {},
        clusters=clusters,
        event={form: text for form, text in forms.items() if text is not None},
        # An entry or a dropout that looks at the event time needs it even after the study.
        end=np.inf if "event_time" in in_clocks else end,
        causes=causes,
        cause=cause,
        visits=visits,
        states=states,
        resample=resample,
        columns=frozenset(columns),
    )
    return Specification(
        enrolment=Enrolment(size, None if n_drawn is None else size, last_event, seen_at_visits),
        population=population,
        clocks=clocks,
        end_of_study=end,
        censoring_rate=censoring_rate,
        observed=observed,
        measured_every=measured_every,
        missing=missing,
        targets=targets,
    )


def _size(n: int | None, n_drawn: Expression | None) -> int:
    if (n is None) == (n_drawn is None):
        raise InputError("Give either n or n_drawn.")
    size = as_whole(n) if n_drawn is None else round(min(_constant("n_drawn", n_drawn), 1e18))
    require_integer("n", size, 1)
    if size > MOST_SUBJECTS:
        raise InputError(f"n can be at most {MOST_SUBJECTS:,}.")
    return size


def _last_event(stop_after_events: Expression | None, most: float) -> int | None:
    events = _constant("stop_after_events", stop_after_events)
    if events == np.inf:
        return None
    if events > most:
        raise InputError(f"stop_after_events is {events:g}, but there are only {most} subjects.")
    return math.ceil(round(events, 6))  # 0.07 * 100 is a little over 7


def _constant(key: str, text: Expression | None) -> float:
    """A positive number, which may be written as arithmetic. It is infinite if it is not given."""
    if text is None:
        return np.inf
    node, _ = Names(()).parse_number(key, text)
    if node.timing != Timing.CONSTANT or node.value <= 0:
        raise InputError(f"{key} must be one positive number, not {text!r}.")
    return float(node.value)


def _targets(solve: Mapping[str, Any] | None) -> dict[str, Target]:
    if solve is None:
        return {}
    require_keys("solve", solve, (), solve if isinstance(solve, Mapping) else ())
    for name, target in solve.items():
        require_keys(f"solve.{name}", target, ("mean", "is"))
        require_number(f"solve.{name}.is", target["is"], -np.inf)
    return {name: Target(target["mean"], target["is"]) for name, target in solve.items()}


def _names_in(part: object) -> set[str]:
    """The variables that an expression uses, or that all those inside a section use."""
    if isinstance(part, Mapping):
        return _names_in(list(part.values()))
    if isinstance(part, list | tuple):
        return {name for inner in part for name in _names_in(inner)}
    if not isinstance(part, str):
        return set()
    try:
        source = Source("", part)
    except InputError:  # it is refused later, under its own key
        return set()
    return set(source.variables(source.tree))
