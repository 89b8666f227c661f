"""A life as stretches of time, each from one visit or transition to the next.

All the subjects take their stretches in turn. Within one, nothing changes but t, so the laws solve
it as they would a whole life.
"""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import TIME, Scope, apply, changing, shared
from ltrcsim.generators.design.draws import Streams
from ltrcsim.generators.design.laws import FROM, UNTIL, Law
from ltrcsim.generators.design.steps import run
from ltrcsim.generators.design.variables import NOW, PREVIOUS, VISIT, Names
from ltrcsim.support.checks import require_keys

STATE, EVENTS, ENTERED = "/state", "/events", "/entered"
# The table of stretches stands among the subjects' values. Each has the place of its first.
STRETCH, FIRST, COUNT = "/stretch/", "/first", "/count"
DUE = "/due"  # the time of the next visit
MOST_STRETCHES, MOST_MEAN_STRETCHES = 5000, 1000  # of one subject, and on average
MOST_STRETCHES_AT_ONCE = 30_000_000
_NEXT_VISIT, _HORIZON, _STALLS, _FIXED_TIME = "/next", "/horizon", "/stalls", "/fixed"
_MOST_STALLS, _ROUNDING = 5, 1e-9
Lives = dict[str, np.ndarray]


class Transition(NamedTuple):
    """States are numbered as words are."""

    source: float
    goal: float
    cause: int
    stream: str
    law: Law


def name_the_states(names: Names, states: Mapping[str, Any]) -> None:
    words = tuple(dict.fromkeys([*states, *(goal for ways in states.values() for goal in ways)]))
    for word in words:
        names.word(word)
    since = shared(apply("sub", TIME, changing(ENTERED)))
    names.nodes |= {"state": changing(STATE, words), "events": changing(EVENTS), "since": since}


class Visits:
    def __init__(self, spec: Any, names: Names) -> None:
        require_keys("visits", spec, ("every",), ("variables",))
        if not isinstance(variables := spec.get("variables", {}), Mapping):
            raise InputError("visits.variables must map each name to an expression.")
        names.require_new("visits", "visit")
        names.nodes["visit"], names.of_visits = changing(VISIT), list(variables)
        with names.at_a_visit():
            self._steps = names.define("visits.variables", variables, may_use_t=True)
            self._gap, draws = names.parse_number("visits.every", spec["every"], may_use_t=True)
        self._steps += draws
        self.variables, self._lagged = names.members(variables), names.lagged
        self.inputs = self._gap.inputs.union(*(step.inputs for step in self._steps))

    @property
    def changes(self) -> list[str]:
        return [VISIT, DUE, *self.variables, *(PREVIOUS + name for name in sorted(self._lagged))]

    def pay(self, lives: Lives, streams: Streams) -> None:
        """To those whose next visit is due. No array is written to, since the table holds it."""
        if not (is_due := lives[NOW] >= lives[_NEXT_VISIT]).any():
            return
        own = dict(lives) if is_due.all() else {name: c[is_due] for name, c in lives.items()}
        own |= {PREVIOUS + name: own[name] for name in self._lagged} | {VISIT: own[VISIT] + 1}
        run(self._steps, own, streams, len(own[NOW]))
        if not np.all((gap := Scope(own)(self._gap)) > 0):
            raise InputError("visits.every must be above 0 for every subject.")
        later = own[NOW] + gap if self._gap.inputs else (own[VISIT] + 1) * gap
        is_last = np.abs(later / own[_HORIZON] - 1) < _ROUNDING  # or a sliver would be left
        own[DUE] = np.where(is_last, own[_HORIZON], later)
        own[_NEXT_VISIT] = np.where(is_last, np.inf, later)
        for name in [*self.changes, _NEXT_VISIT]:
            lives[name] = lives[name].copy()
            lives[name][is_due] = own[name]


class History:
    """With no `transitions`, each life ends at a time that was drawn beforehand."""

    def __init__(
        self, visits: Visits | None, transitions: list[Transition], has_states: bool
    ) -> None:
        self._visits, self.transitions, self.has_states = visits, transitions, has_states
        self._sources = sorted({way.source for way in transitions})
        self.changes = [STATE, EVENTS, ENTERED] * has_states + (visits.changes if visits else [])
        self._inputs = frozenset(visits.inputs if visits else ()).union(
            *(way.law.node.inputs for way in transitions)
        )
        self.solved: dict[str, list[Lives]] | None = None  # what each law was given, while tuning

    @property
    def can_end(self) -> bool:
        return not self.transitions or any(w.goal not in self._sources for w in self.transitions)

    def live(
        self, values: Lives, streams: Streams, horizon: np.ndarray, fixed_time: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add the table to `values`. Return when each life ends, if by its horizon, and why."""
        size, table = len(horizon), []
        lives = {name: values[name] for name in self._inputs if name in values}
        lives |= {name: np.zeros(size) for name in [*self.changes, STATE, EVENTS, NOW, _STALLS]}
        lives |= {VISIT: np.full(size, -1.0), _HORIZON: horizon}
        lives[_NEXT_VISIT] = np.full(size, 0.0 if self._visits else np.inf)
        if fixed_time is not None:
            lives[_FIXED_TIME] = fixed_time
        who, ends, causes, total = np.arange(size), np.full(size, np.inf), np.ones(size, int), 0
        for turn in itertools.count():
            streams.turn, total = f"@{turn}", total + len(who)
            _require_few(turn, total, size)
            if self._visits:
                self._visits.pay(lives, streams)
            until = np.minimum(lives[_NEXT_VISIT], lives[_HORIZON])
            time, goal, cause = self._next_transition(lives, until, streams)
            moves, stop = (time <= until) & (time < np.inf), np.minimum(time, until)
            stretch = {"/owner": who, "/start": lives[NOW], "/stop": stop, "/cause": cause * moves}
            table.append(stretch | {name: lives[name] for name in self.changes})
            has_ended = moves & ~np.isin(goal, self._sources)
            ends[who[has_ended]], causes[who[has_ended]] = time[has_ended], cause[has_ended]
            if self.has_states:
                _move(lives, moves, goal, stop)
            lives[NOW], goes_on = stop, ~has_ended & (stop < lives[_HORIZON])
            if not len(who := who[goes_on]):
                break
            lives = {name: column[goes_on] for name, column in lives.items()}
        streams.turn = ""
        values |= _by_subject(table, size)
        return ends, causes

    def _next_transition(
        self, lives: Lives, until: np.ndarray, streams: Streams
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """When it comes, if by `until`; the state that it leads to, and its cause."""
        size = len(until)
        goal, cause = np.full(size, -1.0), np.ones(size, int)
        if not self.transitions:
            return lives[_FIXED_TIME], goal, cause
        time, known = np.full(size, np.inf), lives | {FROM: lives[NOW], UNTIL: until}
        for way in self.transitions:
            if len(own := np.flatnonzero(lives[STATE] == way.source)):
                needed = way.law.node.inputs | {FROM, UNTIL}
                given = {k: known[k] if len(own) == size else known[k][own] for k in needed}
                if self.solved is not None:
                    self.solved.setdefault(way.stream, []).append(given)
                found = way.law.times(given, streams.exponential(way.stream, len(own)))
                found = np.maximum(found, np.nextafter(given[FROM], np.inf))
                first = own[is_first := found < time[own]]
                time[first], goal[first], cause[first] = found[is_first], way.goal, way.cause
        return time, goal, cause


def _move(lives: Lives, moves: np.ndarray, goal: np.ndarray, time: np.ndarray) -> None:
    lives[_STALLS] = (lives[_STALLS] + 1) * (moves & (time <= lives[NOW] * (1 + 1e-13)))
    if lives[_STALLS].max() > _MOST_STALLS:
        when = time[lives[_STALLS].argmax()]
        raise InputError(f"states: events pile up without end, at t = {when:.3g} for some subject.")
    lives[STATE], lives[EVENTS] = np.where(moves, goal, lives[STATE]), lives[EVENTS] + moves
    lives[ENTERED] = np.where(moves, time, lives[ENTERED])


def _require_few(turn: int, total: int, size: int) -> None:
    if turn > MOST_STRETCHES or total > MOST_MEAN_STRETCHES * max(size, 10):
        raise InputError(
            f"visits and states may give a subject {MOST_MEAN_STRETCHES:,} rows on average, and "
            f"{MOST_STRETCHES:,} at most. Set end_of_study, or a sooner one."
        )
    if total > MOST_STRETCHES_AT_ONCE:
        raise InputError(f"visits and states give over {MOST_STRETCHES_AT_ONCE:,} rows. Lower n.")


def _by_subject(table: list[Lives], size: int) -> Lives:
    """Each subject has one stretch in each turn, until its last."""
    count = np.bincount(np.concatenate([turn["/owner"] for turn in table]), minlength=size)
    first = count.cumsum() - count
    place = np.concatenate([first[turn.pop("/owner")] + k for k, turn in enumerate(table)])
    columns = {FIRST: first, COUNT: count}
    for name in table[0]:
        columns[STRETCH + name] = np.empty(len(place))
        columns[STRETCH + name][place] = np.concatenate([turn[name] for turn in table])
    return columns


def stretches_of(subjects: Lives) -> tuple[np.ndarray, np.ndarray]:
    """The subject of each of these subjects' stretches, and its place in the table."""
    count = subjects[COUNT]
    owner = np.repeat(np.arange(len(count)), count)
    return owner, np.arange(len(owner)) + (subjects[FIRST] - count.cumsum() + count)[owner]


def taken(subjects: Lives, chosen: np.ndarray) -> Lives:
    return {
        k: column if k.startswith(STRETCH) else column[chosen] for k, column in subjects.items()
    }


def together(batches: list[Lives]) -> Lives:
    if len(batches) == 1:
        return batches[0]
    whole = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    if FIRST in whole:
        before = np.cumsum([0, *(len(batch[STRETCH + "/stop"]) for batch in batches[:-1])])
        whole[FIRST] += before.repeat([len(batch[FIRST]) for batch in batches])
    return whole
