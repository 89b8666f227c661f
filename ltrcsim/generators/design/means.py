"""Means over a design's subjects: for true values, and to solve for a constant."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import Scope, stored
from ltrcsim.generators.design.draws import Streams
from ltrcsim.generators.design.follow_up import CENSORING, ENTRY, RECRUITMENT, FollowUp
from ltrcsim.generators.design.history import STATE, STRETCH, stretches_of
from ltrcsim.generators.design.population import EVENT_TIME, Population
from ltrcsim.generators.design.steps import run
from ltrcsim.support.checks import require_keys, require_number

SOLVED_ON = 100_000  # subjects
_TRIED = (1, 0.1, 10, 0, -1, 0.01, 100, -10, 0.3, 3, -3, 0.03, 1e-3, 1e3, 1e-4, 1e4, -100)
_MOST_SWEEPS, _CLOSE = 12, 1e-3


def mean_of(
    key: str,
    text: Any,
    population: Population,
    follow_up: FollowUp,
    rng: np.random.Generator,
    size: int,
    is_followed: bool,
) -> float:
    """Before truncation. Unless they are followed, subjects have no entry or dropout at all."""
    without = () if is_followed else (ENTRY, CENSORING, RECRUITMENT)
    subjects, is_seen = follow_up.drawn(population, streams := Streams(rng), size, without)
    owner, dates = follow_up.event_dates(subjects | {ENTRY: np.zeros(size)})
    events = np.bincount(owner, dates <= min(follow_up.end, 1e300), size)
    names, known = population.names, {"event_time": subjects[EVENT_TIME]}
    if is_followed:
        known |= {
            "truncated": 1.0 * ~is_seen,
            "censored": 1.0 * (events == 0),
            "entry": subjects[ENTRY],
        }
    nodes = {name: stored(f"/{name}/") for name in known if name not in names.nodes}
    if STRETCH + STATE in subjects:
        known |= {"events": events, "state": _last_states(population, subjects)}
        nodes |= {
            name: stored(f"/{name}/", names.nodes[name].words) for name in ("events", "state")
        }
    with names.also(nodes):
        node, draws = names.parse_number(key, text)

    def evaluated(time: np.ndarray) -> Any:
        values = subjects | {
            f"/{k}/": column for k, column in (known | {"event_time": time}).items()
        }
        run(draws, values, streams, size)
        return Scope(values)(node)

    time = subjects[EVENT_TIME]
    found = evaluated(time)
    if not np.array_equal(
        found, evaluated(np.minimum(time, np.nextafter(population.spec.end, np.inf)))
    ):
        raise InputError(f"{key} looks past end_of_study, where no event time is drawn.")
    if not np.isfinite(found).all():
        raise InputError(f"{key} is infinite, or not a number, for some subjects.")
    return float(np.mean(found))


def _last_states(population: Population, subjects: dict[str, np.ndarray]) -> np.ndarray:
    owner, place = stretches_of(subjects)
    last = place[np.append(np.diff(owner) != 0, True)]
    goals = np.array([0, *map(population.names.words.index, population.destinations)])
    cause = subjects[STRETCH + "/cause"][last].astype(int)
    return np.where(cause > 0, goals[cause], subjects[STRETCH + STATE][last])


def solved(targets: Any, mean: Callable[[dict[str, float], str], float]) -> dict[str, float]:
    """`mean` gives the mean of one constant's target, at these values of them all."""
    require_keys("solve", targets, (), targets if isinstance(targets, Mapping) else ())
    for name, target in targets.items():
        require_keys(f"solve.{name}", target, ("mean", "is"))
        require_number(f"solve.{name}.is", target["is"], -np.inf)
    found = dict.fromkeys(targets, 1.0)

    def miss(name: str, value: float) -> float:
        return mean(found | {name: value}, name) - targets[name]["is"]

    for _ in range(_MOST_SWEEPS if len(targets) > 1 else 1):  # one constant may move another's mean
        for name in targets:
            found[name] = _root(name, partial(miss, name))
        misses = [miss(k, found[k]) / max(abs(targets[k]["is"]), 1) for k in targets]
        if np.abs(misses).max() < _CLOSE:
            return found
    raise InputError("solve: no values meet every target. Does a mean jump as its constant moves?")


def _root(name: str, miss: Callable[[float], float]) -> float:
    from scipy.optimize import brentq

    tried, faults = {}, []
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
