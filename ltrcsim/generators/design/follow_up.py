"""Who is seen, and from when until when."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import Scope, stored
from ltrcsim.generators.design.draws import Streams
from ltrcsim.generators.design.history import ROUNDING, STATE
from ltrcsim.generators.design.population import CLUSTER, EVENT_TIME, Population
from ltrcsim.generators.design.steps import ancestry, run
from ltrcsim.generators.design.subjects import Columns, Stretches, Subjects, rows_of, together
from ltrcsim.generators.design.variables import Expression, Names
from ltrcsim.support.copies import amended

# A subject's three clocks, as they are stored among its values.
ENTRY = "entry"
CENSORING = "/censoring"
RECRUITMENT = "/recruitment"
RECRUITED = "/recruited"  # the date, where it is not to cut the follow-up short
_DEFAULTS = {RECRUITMENT: 0.0, ENTRY: 0.0, CENSORING: np.inf}
_LARGEST_BATCH = 500_000

Date = float | np.ndarray  # in calendar time: one for all, or one for each subject


class Followed(NamedTuple):
    """A value, a start, a stop and an event for each subject."""

    values: Columns
    start: np.ndarray
    stop: np.ndarray
    event: np.ndarray
    closes: Date = np.inf  # when the study ends
    stretches: Stretches | None = None

    def in_stretches(self, needed: frozenset[str]) -> "SeenStretches":
        """The part of each stretch that is seen, with the `needed` values of its subject."""
        table = self.stretches
        assert table is not None
        entry = self.start[table.owner]
        recruited = self.values[RECRUITMENT][table.owner]
        is_whole = table.stop <= self.values[CENSORING][table.owner]
        is_whole &= recruited + table.stop <= self.closes
        start = np.maximum(table.start, entry)
        stop = np.where(is_whole, table.stop, np.minimum(table.stop, self.stop[table.owner]))
        cause = table.cause * is_whole
        # An entry between two visits cuts off the beginning of its stretch.
        begins_visit = table.begins_visit & (entry <= table.start * (1 + ROUNDING))

        seen = np.flatnonzero((recruited + table.start < self.closes) & (start < stop))
        owner = table.owner[seen]
        values = {name: self.values[name][owner] for name in needed.difference(table.values)}
        values |= rows_of(table.values, seen)
        return SeenStretches(
            owner=owner,
            followed=Followed(values, start[seen], stop[seen], cause[seen]),
            begins_visit=begins_visit[seen],
            due=table.due[seen],
        )


class SeenStretches(NamedTuple):
    """`followed` treats each stretch as a subject. Its `event` is the cause, or 0."""

    owner: np.ndarray
    followed: Followed
    begins_visit: np.ndarray
    due: np.ndarray


class Attended(NamedTuple):
    """The times of two visits of each subject. One that it does not attend is infinite."""

    first: np.ndarray  # after its entry
    finding_event: np.ndarray


class Missed(NamedTuple):
    """How many of those who are drawn are not in the sample."""

    truncated: int
    unseen: int  # they enter, and attend no visit


class FollowUp:
    """`clocks` maps entry, censoring and recruitment to their expressions, where they have one."""

    _uses_event_time = False
    _kept_until: float | None = None

    def __init__(self, names: Names, clocks: Mapping[str, Expression | None], end: float) -> None:
        self.end = end
        self._clocks = {}
        known = names.not_defined({"event_time": stored(EVENT_TIME)})
        for name in _DEFAULTS:
            key = name.removeprefix("/")
            if name == CENSORING:
                known[ENTRY] = stored(ENTRY)
            if clocks.get(key) is not None:
                with names.also(known):
                    node, draws = names.parse_number(key, clocks[key])
                self._clocks[name] = key, node, draws
                self._uses_event_time |= EVENT_TIME in ancestry(draws, node.inputs)

    @property
    def has_entry_at_random(self) -> bool:
        """Whether entry is delayed, and says nothing of the event but that it has not come yet."""
        if ENTRY not in self._clocks:
            return False
        _, node, draws = self._clocks[ENTRY]
        return EVENT_TIME not in ancestry(draws, node.inputs)

    def without_dropout(self, until: float) -> "FollowUp":
        """The same subjects enter, and each is then followed to its event or this time."""
        return amended(self, _kept_until=until)

    def drawn(
        self, population: Population, streams: Streams, size: int, without: tuple[str, ...] = ()
    ) -> tuple[Subjects, np.ndarray]:
        """Subjects with their lives and their three clocks, and whether each enters the study."""
        values = population.variables(streams, size)
        if self._uses_event_time:
            stretches = population.live(values, streams, np.full(size, population.spec.end))
        self._add_clocks(values, streams, size, without)
        horizon = horizon_of(values, self.end)
        is_in_time_to_enter = values[ENTRY] < horizon
        if self._kept_until is not None:
            values[RECRUITED] = values[RECRUITMENT]
            values[RECRUITMENT] = np.zeros(size)
            values[CENSORING] = horizon = np.full(size, self._kept_until)
        if not self._uses_event_time:  # nobody need be followed past their horizon
            stretches = population.live(values, streams, horizon)
        enters = is_in_time_to_enter & (values[ENTRY] < np.minimum(values[EVENT_TIME], horizon))
        return Subjects(values, stretches), enters

    def _add_clocks(
        self, values: Columns, streams: Streams, size: int, without: tuple[str, ...]
    ) -> None:
        for name, default in _DEFAULTS.items():
            if name not in self._clocks or name in without:
                values[name] = np.full(size, default)
                continue
            key, node, draws = self._clocks[name]
            run(draws, values, streams, size)
            values[name] = Scope(values)(node) + np.zeros(size)
            if np.count_nonzero(values[name] >= 0) < size:
                raise InputError(f"{key} is negative, or not a number, for some subjects.")

    def dates_of_recruitment(self, values: Columns, rng: np.random.Generator) -> np.ndarray:
        """For subjects who were drawn without them."""
        values = dict(values)
        if RECRUITMENT in self._clocks:
            self._add_clocks(values, Streams(rng), len(values[ENTRY]), (ENTRY, CENSORING))
        return values[RECRUITMENT]

    def entrants(
        self,
        population: Population,
        rng: np.random.Generator,
        n: int,
        share_seen: float,
        without: tuple[str, ...] = (),
        *,
        keeps_all: bool = False,
        needs_visit: bool = False,
    ) -> tuple[Subjects, Missed]:
        """The first n who are seen, and how many before the last of them were not.

        With `needs_visit`, only those who attend a visit after their entry are seen. With
        `keeps_all`, those who are not seen are among the subjects too.
        """
        batches = []
        wanted = n
        n_drawn = 0
        n_truncated = 0
        while wanted:
            size = _batch_size(wanted, share_seen)
            subjects, enters = self.drawn(population, Streams(rng), size, without)
            if CLUSTER in subjects.values:  # no two batches share a cluster
                subjects.values[CLUSTER] = subjects.values[CLUSTER] + n_drawn
            is_seen = enters
            if needs_visit:
                is_seen = enters & (self.attended(subjects).first < np.inf)

            seen = is_seen.nonzero()[0][:wanted]
            wanted -= len(seen)
            used = size if wanted else int(seen[-1]) + 1
            n_drawn += used
            n_truncated += used - int(np.count_nonzero(enters[:used]))
            if len(seen) < size:
                is_used = np.arange(size) < used
                subjects = subjects.of(is_used if keeps_all else is_used & is_seen)
            batches.append(subjects)
        return together(batches), Missed(n_truncated, n_drawn - n_truncated - n)

    def attended(self, subjects: Subjects) -> Attended:
        """For a design with visits. It means nothing for a subject who does not enter."""
        table = subjects.stretches
        assert table is not None
        horizon = horizon_of(subjects.values, self.end)
        last = table.last_rows
        is_before_entry = table.stop <= subjects.values[ENTRY][table.owner]
        n_before_entry = np.bincount(table.owner[is_before_entry], minlength=len(last))
        at_entry = np.minimum(last - table.count + 1 + n_before_entry, last)
        attends = is_in_time(table.due[at_entry], horizon)
        has_event = (table.cause[last] > 0) & (table.stop[last] <= horizon)
        is_found = has_event & is_in_time(table.due[last], horizon)
        return Attended(
            first=np.where(attends, table.due[at_entry], np.inf),
            finding_event=np.where(is_found, table.due[last], np.inf),
        )

    def closing_date(self, subjects: Subjects, last_event: int | None, n_studies: int = 1) -> Date:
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
        values = subjects.values
        table = subjects.stretches
        if table is not None and STATE in table.values:
            owner = table.owner
            time = np.where(table.cause > 0, table.stop, np.inf)
        else:
            owner = np.arange(len(values[ENTRY]))
            time = values[EVENT_TIME]
        is_seen = (values[ENTRY][owner] < time) & (time <= values[CENSORING][owner])
        return owner, np.where(is_seen, values[RECRUITMENT][owner] + time, np.inf)

    def follow(self, subjects: Subjects, last_event: int | None, n_studies: int = 1) -> Followed:
        return followed_until(subjects, self.closing_date(subjects, last_event, n_studies))


def horizon_of(values: Columns, closes: Date) -> np.ndarray:
    """When each subject drops out or the study closes, on the subject's own clock."""
    return np.minimum(values[CENSORING], closes - values[RECRUITMENT])


def is_in_time(visit: np.ndarray, horizon: np.ndarray) -> np.ndarray:
    """A visit on the last day of the follow-up still takes place."""
    return visit <= horizon * (1 + ROUNDING)


def entering_at_zero(subjects: Subjects) -> Subjects:
    """The same subjects with no delayed entry."""
    entry = np.zeros(len(subjects.values[ENTRY]))
    return Subjects(subjects.values | {ENTRY: entry}, subjects.stretches)


def followed_until(subjects: Subjects, closes: Date) -> Followed:
    values = subjects.values
    time = values[EVENT_TIME]
    has_event = (time <= values[CENSORING]) & (time < np.inf)
    has_event &= values[RECRUITMENT] + time <= closes
    stop = np.where(has_event, time, horizon_of(values, closes))
    entered = values[ENTRY] < stop
    if np.count_nonzero(entered) < len(stop):  # the last event came before their entry
        subjects = subjects.of(entered)
        stop = stop[entered]
        has_event = has_event[entered]
    start = subjects.values[ENTRY]
    return Followed(subjects.values, start, stop, has_event, closes, subjects.stretches)


def _batch_size(wanted: int, share_seen: float) -> int:
    """With three standard deviations to spare, so that one batch is nearly always enough."""
    if share_seen == 1:
        return wanted
    size = math.ceil((wanted + 3 * math.sqrt(wanted)) / share_seen)
    return min(size, max(wanted, _LARGEST_BATCH))
