"""Who is seen, and from when until when."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import Scope, stored
from ltrcsim.generators.design.draws import Streams
from ltrcsim.generators.design.history import STATE, STRETCH, stretches_of, taken, together
from ltrcsim.generators.design.population import CLUSTER, EVENT_TIME, Population
from ltrcsim.generators.design.steps import ancestry, run
from ltrcsim.generators.design.variables import Names

ENTRY, CENSORING, RECRUITMENT = "entry", "/censoring", "/recruitment"
_DEFAULTS = {RECRUITMENT: 0.0, ENTRY: 0.0, CENSORING: np.inf}
_LARGEST_BATCH = 500_000

Subjects = dict[str, np.ndarray]


class Followed(NamedTuple):
    """A value, a start, a stop and an event for each subject."""

    values: Subjects
    start: np.ndarray
    stop: np.ndarray
    event: np.ndarray
    closes: Any = np.inf  # the calendar time at which the study ends

    def in_stretches(
        self, changes: list[str], needed: frozenset[str]
    ) -> tuple[np.ndarray, "Followed"]:
        """The part of each stretch that is seen, and its subject. `event` is its cause, or 0."""
        values, (owner, place) = self.values, stretches_of(self.values)
        start, stop, cause = (
            values[STRETCH + name][place] for name in ("/start", "/stop", "/cause")
        )
        recruited = values[RECRUITMENT][owner]
        is_whole = (stop <= values[CENSORING][owner]) & (recruited + stop <= self.closes)
        is_open = recruited + start < self.closes
        start = np.maximum(start, self.start[owner])
        stop = np.where(is_whole, stop, np.minimum(stop, self.stop[owner]))
        owner, place = owner[seen := is_open & (start < stop)], place[seen]
        own = {name: values[name][owner] for name in needed.difference(changes)}
        own |= {name: values[STRETCH + name][place] for name in changes}
        return owner, Followed(own, start[seen], stop[seen], (cause * is_whole)[seen].astype(int))


class FollowUp:
    """`clocks` maps entry, censoring and recruitment to their expressions, where they have one."""

    _uses_event_time = False

    def __init__(self, names: Names, clocks: Mapping[str, Any], end: float) -> None:
        self.end, self._clocks = end, {}
        known = {} if "event_time" in names.nodes else {"event_time": stored(EVENT_TIME)}
        for name in _DEFAULTS:
            key = name.removeprefix("/")
            known |= {ENTRY: stored(ENTRY)} if name == CENSORING else {}
            if clocks.get(key) is not None:
                with names.also(known):
                    node, draws = names.parse_number(key, clocks[key])
                self._clocks[name] = key, node, draws
                self._uses_event_time |= EVENT_TIME in ancestry(draws, node.inputs)

    def drawn(
        self, population: Population, streams: Streams, size: int, without: tuple[str, ...] = ()
    ) -> tuple[Subjects, np.ndarray]:
        """Subjects with their lives and their three times, and who would be seen at all."""
        subjects = population.variables(streams, size)
        if self._uses_event_time:
            population.live(subjects, streams, np.full(size, population.spec.end))
        self._add_clocks(subjects, streams, size, without)
        horizon = np.minimum(subjects[CENSORING], self.end - subjects[RECRUITMENT])
        if not self._uses_event_time:
            population.live(subjects, streams, horizon)
        return subjects, subjects[ENTRY] < np.minimum(subjects[EVENT_TIME], horizon)

    def _add_clocks(
        self, subjects: Subjects, streams: Streams, size: int, without: tuple[str, ...]
    ) -> None:
        for name, default in _DEFAULTS.items():
            if name not in self._clocks or name in without:
                subjects[name] = np.full(size, default)
                continue
            key, node, draws = self._clocks[name]
            run(draws, subjects, streams, size)
            subjects[name] = Scope(subjects)(node) + np.zeros(size)
            if np.count_nonzero(subjects[name] >= 0) < size:
                raise InputError(f"{key} is negative, or not a number, for some subjects.")

    def entrants(
        self,
        population: Population,
        rng: np.random.Generator,
        n: int,
        share_seen: float,
        without: tuple[str, ...] = (),
        keeps_all: bool = False,
    ) -> tuple[Subjects, int]:
        """The first n who are seen, and how many before the last of them were not.

        With `keeps_all` those are among the subjects too.
        """
        batches, found, drawn = [], 0, 0
        while found < n:
            wanted = n - found
            size = math.ceil((wanted + 3 * math.sqrt(wanted)) / share_seen)
            size = wanted if share_seen == 1 else min(size, max(wanted, _LARGEST_BATCH))
            subjects, is_seen = self.drawn(population, Streams(rng), size, without)
            (seen,) = is_seen.nonzero()
            if CLUSTER in subjects:
                subjects[CLUSTER] = subjects[CLUSTER] + drawn  # no two batches share a cluster
            seen = seen[:wanted]
            found += len(seen)
            used = size if found < n else int(seen[-1]) + 1
            drawn, kept = drawn + used, np.arange(used) if keeps_all else seen
            batches.append(subjects if len(kept) == size else taken(subjects, kept))
        return together(batches), drawn - n

    def closing_date(self, subjects: Subjects, last_event: int | None, n_studies: int = 1) -> Any:
        """That of the event numbered `last_event`, if it comes before the end of the study.

        The subjects may be those of several studies of one size, one after another.
        """
        if last_event is None:
            return self.end
        dates = self.event_dates(subjects)[1].reshape(n_studies, -1)
        if last_event > dates.shape[1]:
            return self.end
        last = np.minimum(self.end, np.partition(dates, last_event - 1)[:, last_event - 1])
        return last[0] if n_studies == 1 else last.repeat(dates.shape[1])

    def event_dates(self, subjects: Subjects) -> tuple[np.ndarray, np.ndarray]:
        """The subject and the date of each possible event: infinite for one that is not seen."""
        owner, time = np.arange(len(subjects[ENTRY])), subjects[EVENT_TIME]
        if STRETCH + STATE in subjects:
            owner, place = stretches_of(subjects)
            time = np.where(subjects[STRETCH + "/cause"] > 0, subjects[STRETCH + "/stop"], np.inf)[
                place
            ]
        is_seen = (subjects[ENTRY][owner] < time) & (time <= subjects[CENSORING][owner])
        return owner, np.where(is_seen, subjects[RECRUITMENT][owner] + time, np.inf)

    def follow(self, subjects: Subjects, last_event: int | None, n_studies: int = 1) -> Followed:
        return followed_until(subjects, self.closing_date(subjects, last_event, n_studies))


def followed_until(subjects: Subjects, end: Any) -> Followed:
    time, censored_at = subjects[EVENT_TIME], subjects[CENSORING]
    has_event = (time <= censored_at) & (time < np.inf) & (subjects[RECRUITMENT] + time <= end)
    stop = np.where(has_event, time, np.minimum(censored_at, end - subjects[RECRUITMENT]))
    entered = subjects[ENTRY] < stop
    if np.count_nonzero(entered) < len(stop):  # the last event came before their entry
        subjects, stop, has_event = taken(subjects, entered), stop[entered], has_event[entered]
    return Followed(subjects, subjects[ENTRY], stop, has_event, end)
