"""Who is seen, and from when until when."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import Scope, stored
from ltrcsim.generators.design.draws import Streams
from ltrcsim.generators.design.population import CLUSTER, EVENT_TIME, Population
from ltrcsim.generators.design.variables import Names, run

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


class FollowUp:
    """`clocks` maps entry, censoring and recruitment to their expressions, where they have one."""

    def __init__(self, names: Names, clocks: Mapping[str, Any], end: float) -> None:
        self.end, self._clocks = end, {}
        for name in _DEFAULTS:
            key = name.removeprefix("/")
            if name == CENSORING:
                names.nodes[ENTRY] = stored(ENTRY)
            if clocks.get(key) is not None:
                self._clocks[name] = (key, *names.parse_number(key, clocks[key]))
        del names.nodes[ENTRY]

    def add_clocks(
        self, subjects: Subjects, streams: Streams, without: tuple[str, ...] = ()
    ) -> np.ndarray:
        """Draw each subject's three times, and return who would be seen at all."""
        size = len(subjects[EVENT_TIME])
        for name, default in _DEFAULTS.items():
            if name not in self._clocks or name in without:
                subjects[name] = np.full(size, default)
                continue
            key, node, draws = self._clocks[name]
            run(draws, subjects, streams, size)
            subjects[name] = Scope(subjects)(node) + np.zeros(size)
            if np.count_nonzero(subjects[name] >= 0) < size:
                raise InputError(f"{key} is negative, or not a number, for some subjects.")
        leaves = np.minimum(subjects[EVENT_TIME], subjects[CENSORING])
        return subjects[ENTRY] < np.minimum(leaves, self.end - subjects[RECRUITMENT])

    def entrants(
        self,
        population: Population,
        rng: np.random.Generator,
        n: int,
        share_seen: float,
        without: tuple[str, ...] = (),
    ) -> tuple[Subjects, int]:
        """The first n who are seen, and how many before the last of them were not."""
        batches, found, drawn = [], 0, 0
        while found < n:
            wanted = n - found
            size = math.ceil((wanted + 3 * math.sqrt(wanted)) / share_seen)
            size = wanted if share_seen == 1 else min(size, max(wanted, _LARGEST_BATCH))
            streams = Streams(rng)
            subjects = population.draw(streams, size)
            (seen,) = self.add_clocks(subjects, streams, without).nonzero()
            if CLUSTER in subjects:
                subjects[CLUSTER] = subjects[CLUSTER] + drawn  # no two batches share a cluster
            seen = seen[:wanted]
            found += len(seen)
            drawn += size if found < n else int(seen[-1]) + 1
            batches.append(subjects if len(seen) == size else taken(subjects, seen))
        if len(batches) > 1:
            batches = [{name: np.concatenate([b[name] for b in batches]) for name in batches[0]}]
        return batches[0], drawn - n

    def follow(self, subjects: Subjects, last_event: int | None, n_studies: int = 1) -> Followed:
        """Until the study ends, at its date or with the event numbered `last_event`.

        The subjects may be those of several studies of one size, one after another.
        """
        time, censored_at = subjects[EVENT_TIME], subjects[CENSORING]
        end: Any = self.end
        date = subjects[RECRUITMENT] + time
        has_event = (time <= censored_at) & (time < np.inf)
        if last_event is not None and last_event <= len(time):
            dates = np.where(has_event, date, np.inf).reshape(n_studies, -1)
            last = np.partition(dates, last_event - 1)[:, last_event - 1]
            end = np.minimum(end, last).repeat(dates.shape[1])
        has_event &= date <= end
        stop = np.where(has_event, time, np.minimum(censored_at, end - subjects[RECRUITMENT]))
        entered = subjects[ENTRY] < stop
        if np.count_nonzero(entered) < len(stop):  # the last event came before their entry
            subjects, stop, has_event = taken(subjects, entered), stop[entered], has_event[entered]
        return Followed(subjects, subjects[ENTRY], stop, has_event)


def taken(subjects: Subjects, chosen: np.ndarray) -> Subjects:
    return {name: column[chosen] for name, column in subjects.items()}
