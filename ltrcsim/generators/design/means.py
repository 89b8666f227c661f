"""Means over a design's subjects: for true values, and to solve for a constant."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import Scope, stored
from ltrcsim.generators.design.draws import Streams
from ltrcsim.generators.design.follow_up import (
    CENSORING,
    ENTRY,
    RECRUITMENT,
    FollowUp,
    entering_at_zero,
)
from ltrcsim.generators.design.history import STATE
from ltrcsim.generators.design.population import EVENT_TIME, Population
from ltrcsim.generators.design.steps import ancestry, run
from ltrcsim.generators.design.subjects import Columns, Stretches, Subjects
from ltrcsim.generators.design.variables import Expression

_TRIED = (1, 0.1, 10, 0, -1, 0.01, 100, -10, 0.3, 3, -3, 0.03, 1e-3, 1e3, 1e-4, 1e4, -100)
_MOST_SWEEPS = 12
_CLOSE = 1e-3


def mean_in_population(
    key: str,
    text: Expression,
    population: Population,
    follow_up: FollowUp,
    rng: np.random.Generator,
    size: int,
) -> float:
    """Over subjects who have no entry or dropout at all."""
    streams = Streams(rng)
    subjects, _ = follow_up.drawn(population, streams, size, (ENTRY, CENSORING, RECRUITMENT))
    facts = _facts_of_lives(population, subjects, _count_events(follow_up, subjects))
    values, _ = _evaluated(key, text, population, subjects, facts, streams)
    return float(np.mean(values))


def mean_in_study(
    key: str,
    text: Expression,
    population: Population,
    follow_up: FollowUp,
    rng: np.random.Generator,
    size: int,
    seen_at_visits: bool,
) -> float:
    """Over all who are drawn, before truncation.

    Only those who are seen can be censored, so a mean that uses `censored` is over them, unless it
    uses `truncated` too.
    """
    streams = Streams(rng)
    subjects, enters = follow_up.drawn(population, streams, size)
    events = _count_events(follow_up, entering_at_zero(subjects))
    is_seen = enters
    is_censored = events == 0  # the truncated are judged as if they were followed from time 0
    if seen_at_visits:
        attended = follow_up.attended(subjects)
        is_seen = enters & (attended.first < np.inf)
        is_censored = np.where(enters, attended.finding_event == np.inf, is_censored)
    elif population.spec.states:  # a subject may enter after some of its events
        is_censored = np.where(enters, _count_events(follow_up, subjects) == 0, is_censored)

    facts = _facts_of_lives(population, subjects, events)
    facts["truncated"] = 1.0 * ~enters
    facts["censored"] = 1.0 * is_censored
    facts["entry"] = subjects.values[ENTRY]
    values, used = _evaluated(key, text, population, subjects, facts, streams)
    if "censored" in used and "truncated" not in used:
        if not is_seen.any():
            raise InputError(f"{key} uses censored, but nobody is seen.")
        values = values[is_seen]
    return float(np.mean(values))


def _facts_of_lives(population: Population, subjects: Subjects, events: np.ndarray) -> Columns:
    """What a mean may use besides the variables: how each life has turned out."""
    facts = {"event_time": subjects.values[EVENT_TIME]}
    if subjects.stretches is not None and STATE in subjects.stretches.values:
        facts["events"] = events
        facts["state"] = _last_states(population, subjects.stretches)
    return facts


def _count_events(follow_up: FollowUp, subjects: Subjects) -> np.ndarray:
    owner, dates = follow_up.event_dates(subjects)
    is_in_study = (dates <= follow_up.end) & (dates < np.inf)
    return np.bincount(owner, is_in_study)


def _last_states(population: Population, stretches: Stretches) -> np.ndarray:
    last = stretches.last_rows
    goals = np.array([0, *map(population.names.words.index, population.destinations)])
    cause = stretches.cause[last]
    return np.where(cause > 0, goals[cause], stretches.values[STATE][last])


def _evaluated(
    key: str,
    text: Expression,
    population: Population,
    subjects: Subjects,
    facts: Columns,
    streams: Streams,
) -> tuple[np.ndarray, set[str]]:
    """The expression's value for each subject, and the names of the facts that it uses."""
    names = population.names
    place = {name: f"/{name}/" for name in facts}  # among the values, where no variable can be
    nodes = names.not_defined({name: stored(place[name]) for name in facts})
    if "state" in facts:  # the last state and the final count, in place of those that change
        nodes["state"] = stored(place["state"], names.nodes["state"].words)
        nodes["events"] = stored(place["events"])
    with names.also(nodes):
        node, draws = names.parse_number(key, text)

    def with_event_time(time: np.ndarray) -> np.ndarray:
        values = subjects.values | {place[name]: column for name, column in facts.items()}
        values[place["event_time"]] = time
        run(draws, values, streams, len(time))
        return Scope(values)(node)

    result = with_event_time(facts["event_time"])
    # A time past the end is stored as infinite. The result must not depend on how far past it is.
    just_past_end = np.nextafter(population.spec.end, np.inf)
    if not np.array_equal(result, with_event_time(np.minimum(facts["event_time"], just_past_end))):
        raise InputError(f"{key} looks past end_of_study, where no event time is drawn.")
    if not np.isfinite(result).all():
        raise InputError(f"{key} is infinite, or not a number, for some subjects.")
    inputs = ancestry(draws, node.inputs)
    return result, {name for name in facts if place[name] in inputs}


def solved(
    targets: Mapping[str, float], mean: Callable[[dict[str, float], str], float]
) -> dict[str, float]:
    """The constants at which each one's mean meets its target.

    `mean(constants, name)` gives the mean of one constant, at these values of them all.
    """
    constants = dict.fromkeys(targets, 1.0)

    def miss(name: str, value: float) -> float:
        return mean(constants | {name: value}, name) - targets[name]

    for _ in range(_MOST_SWEEPS if len(targets) > 1 else 1):  # one constant may move another's mean
        for name in targets:
            constants[name] = _root(name, partial(miss, name))
        misses = [miss(name, constants[name]) / max(abs(targets[name]), 1) for name in targets]
        if np.abs(misses).max() < _CLOSE:
            return constants
    raise InputError("solve: no values meet every target. Does a mean jump as its constant moves?")


def _root(name: str, miss: Callable[[float], float]) -> float:
    from scipy.optimize import brentq

    tried = {}
    faults = []
    for value in _TRIED:
        try:
            tried[value] = miss(value)
        except InputError as error:  # such as a rate below 0
            faults.append(error)
        places = sorted(tried)
        for low, high in pairwise(places):
            if tried[low] * tried[high] <= 0:
                return float(f"{brentq(miss, low, high, rtol=1e-4):.5g}")
    if not tried:
        raise faults[0]
    raise InputError(
        f"solve.{name}: no value from {min(tried):g} to {max(tried):g} gives that mean."
    )
