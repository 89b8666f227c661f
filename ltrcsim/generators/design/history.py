"""A life as stretches of time, each from one visit or transition to the next.

All the subjects take their stretches in turn. Within one, nothing changes but t, so the laws solve
it as they would a whole life.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import TIME, Scope, apply, changing, shared
from ltrcsim.generators.design.draws import Streams
from ltrcsim.generators.design.laws import FROM, UNTIL, Law
from ltrcsim.generators.design.steps import Step, run
from ltrcsim.generators.design.subjects import Columns, Stretches, rows_of
from ltrcsim.generators.design.variables import NOW, PREVIOUS, VISIT, Names
from ltrcsim.support.checks import require_keys

# What expressions read for state, events and since, stored under names that no variable has.
STATE = "/state"
EVENTS = "/events"
ENTERED = "/entered"  # the time of the last transition
DUE = "/due"  # the time of the next visit

MOST_STRETCHES = 5000  # of one subject
MOST_MEAN_STRETCHES = 1000
MOST_STRETCHES_AT_ONCE = 30_000_000
ROUNDING = 1e-9  # two times that differ by less than this share are the same time
_MOST_STALLS = 5


class Transition(NamedTuple):
    """A way out of a state. States are numbered as words are."""

    source: float
    goal: float
    cause: int
    stream: str
    law: Law


@dataclass
class Lives:
    """The subjects who are still followed, each at the start of its next stretch.

    An array is replaced and never written to, since the turns that are over still hold it.
    """

    subject: np.ndarray  # each one's place among all the subjects
    values: Columns  # what expressions read, with the present time under NOW
    horizon: np.ndarray  # when the follow-up ends
    due: np.ndarray  # the time of the next visit
    stalls: np.ndarray  # how many transitions in a row have taken no time

    @property
    def now(self) -> np.ndarray:
        return self.values[NOW]

    def of(self, rows: np.ndarray) -> "Lives":
        return Lives(
            subject=self.subject[rows],
            values=rows_of(self.values, rows),
            horizon=self.horizon[rows],
            due=self.due[rows],
            stalls=self.stalls[rows],
        )


class Turn(NamedTuple):
    """One stretch of each subject who is still followed. `Stretches` explains the fields."""

    subject: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    cause: np.ndarray
    begins_visit: np.ndarray
    due: np.ndarray
    values: Columns


class NextEvent(NamedTuple):
    """Each subject's next event, if nothing were to change."""

    time: np.ndarray
    goal: np.ndarray  # the state that it leads to, or -1 in a design without states
    cause: np.ndarray


class Lived(NamedTuple):
    """Whole lives. One that has not ended by its horizon has an infinite `event_time`."""

    stretches: Stretches
    event_time: np.ndarray
    cause: np.ndarray


def name_the_states(names: Names, states: Mapping[str, Any]) -> None:
    """Let expressions use state, events and since."""
    goals = [goal for ways in states.values() for goal in ways]
    words = tuple(dict.fromkeys([*states, *goals]))
    for word in words:
        names.word(word)
    names.nodes["state"] = changing(STATE, words)
    names.nodes["events"] = changing(EVENTS)
    names.nodes["since"] = shared(apply("sub", TIME, changing(ENTERED)))


class Visits:
    """The variables that are drawn afresh at each visit, and the gap to the next one."""

    def __init__(self, spec: Any, names: Names) -> None:
        require_keys("visits", spec, ("every",), ("variables",))
        variables = spec.get("variables", {})
        if not isinstance(variables, Mapping):
            raise InputError("visits.variables must map each name to an expression.")
        names.require_new("visits", "visit")
        names.nodes["visit"] = changing(VISIT)
        names.of_visits = list(variables)
        with names.at_a_visit():
            self._steps = names.define("visits.variables", variables, may_use_t=True)
            self._gap, draws = names.parse_number("visits.every", spec["every"], may_use_t=True)
        self._steps += draws
        self.variables = names.members(variables)
        self._lagged = names.lagged
        self.inputs = self._gap.inputs.union(*(step.inputs for step in self._steps))

    @property
    def changes(self) -> list[str]:
        """The stored values that a visit sets."""
        return [VISIT, *self.variables, *(PREVIOUS + name for name in sorted(self._lagged))]

    @property
    def steps(self) -> list[Step]:
        return self._steps

    def pay(self, lives: Lives, is_due: np.ndarray, streams: Streams) -> None:
        """Draw the variables of those whose visit is due, and book their next one."""
        visitors = dict(lives.values) if is_due.all() else rows_of(lives.values, is_due)
        for name in self._lagged:
            visitors[PREVIOUS + name] = visitors[name]
        visitors[VISIT] = visitors[VISIT] + 1
        run(self._steps, visitors, streams, len(visitors[NOW]))
        for name in self.changes:
            lives.values[name] = _replaced(lives.values[name], is_due, visitors[name])
        due = self._next_visit(visitors, lives.horizon[is_due])
        lives.due = _replaced(lives.due, is_due, due)

    def _next_visit(self, visitors: Columns, horizon: np.ndarray) -> np.ndarray:
        gap = Scope(visitors)(self._gap)
        if not np.all(gap > 0):
            raise InputError("visits.every must be above 0 for every subject.")
        # A fixed gap is multiplied, since a running sum would gather rounding errors.
        due = visitors[NOW] + gap if self._gap.inputs else (visitors[VISIT] + 1) * gap
        # A visit just before the horizon would leave a sliver of a stretch.
        return np.where(np.abs(due / horizon - 1) < ROUNDING, horizon, due)


class History:
    """With no `transitions`, each life ends at a time that was drawn beforehand."""

    def __init__(
        self, visits: Visits | None, transitions: list[Transition], has_states: bool
    ) -> None:
        self._visits = visits
        self.transitions = transitions
        self.has_states = has_states
        self._sources = sorted({way.source for way in transitions})
        self._inputs = frozenset(visits.inputs if visits else ()).union(
            *(way.law.node.inputs for way in transitions)
        )
        self.solved: dict[str, list[Columns]] | None = None  # what each law was given, while tuning

    @property
    def has_visits(self) -> bool:
        return self._visits is not None

    @property
    def changes(self) -> list[str]:
        """The stored values that change from one stretch to the next."""
        of_states = [STATE, EVENTS, ENTERED] if self.has_states else []
        of_visits = self._visits.changes if self._visits else []
        return of_states + of_visits

    @property
    def can_end(self) -> bool:
        """Whether any event ends the follow-up."""
        return not self.transitions or any(w.goal not in self._sources for w in self.transitions)

    @property
    def visit_steps(self) -> list[Step]:
        return self._visits.steps if self._visits else []

    def hazards_ahead(
        self, values: Columns, start: np.ndarray, times: np.ndarray, streams: Streams
    ) -> np.ndarray:
        """Each cause's hazard from `start` on, along one course of each subject's later visits.

        `values` has those of the visit in force. The shape is (causes, times, subjects).
        """
        assert self._visits is not None
        size = len(start)
        read = {name: values[name] for name in self._inputs.union(self.changes) & set(values)}
        end = np.full(size, times.max())
        lives = Lives(np.arange(size), read | {NOW: start}, end, values[DUE], np.zeros(size))
        lives = lives.of(np.flatnonzero(start < end))
        gains = np.zeros((len(self.transitions), len(times), size))
        for turn in range(MOST_STRETCHES):
            if not len(lives.subject):
                break
            streams.turn = f"@{turn}"
            is_due = lives.now * (1 + ROUNDING) >= lives.due
            if is_due.any():
                self._visits.pay(lives, is_due, streams)
            until = np.minimum(lives.due, lives.horizon)

            # Only the ascending times that meet this stretch gain anything from it.
            first = times.searchsorted(lives.now.min(), "right")
            last = times.searchsorted(until.max()) + 1
            within = times[first:last, None].clip(lives.now, until)
            for gain, way in zip(gains, self.transitions, strict=True):
                accrued = way.law.accrued(lives.values, len(until), lives.now, within)
                gain[first:last, lives.subject] += np.diff(accrued, axis=0, prepend=0.0)
            lives.values[NOW] = until
            lives = lives.of(np.flatnonzero(until < lives.horizon))
        return gains.cumsum(axis=1)

    def live(
        self, values: Columns, streams: Streams, horizon: np.ndarray, fixed_time: np.ndarray | None
    ) -> Lived:
        """Follow each subject until its event or its horizon.

        `fixed_time` has the event times of a history with no transitions.
        """
        size = len(horizon)
        lives = self._at_time_zero(values, horizon)
        changes = self.changes
        event_time = np.full(size, np.inf)
        cause = np.ones(size, int)
        turns: list[Turn] = []
        n_stretches = 0
        while len(lives.subject):
            n_stretches += len(lives.subject)
            _require_few(len(turns), n_stretches, size)
            streams.turn = f"@{len(turns)}"

            is_due = lives.now >= lives.due
            if self._visits and is_due.any():
                self._visits.pay(lives, is_due, streams)

            # The stretch ends with the first of an event, a visit and the horizon.
            until = np.minimum(lives.due, lives.horizon)
            event = self._next_event(lives, until, streams, fixed_time)
            has_event = (event.time <= until) & (event.time < np.inf)
            stop = np.minimum(event.time, until)
            turns.append(
                Turn(
                    subject=lives.subject,
                    start=lives.now,
                    stop=stop,
                    cause=event.cause * has_event,
                    begins_visit=is_due,
                    due=lives.due,
                    values={name: lives.values[name] for name in changes},
                )
            )

            has_ended = has_event & ~np.isin(event.goal, self._sources)
            ended = lives.subject[has_ended]
            event_time[ended] = event.time[has_ended]
            cause[ended] = event.cause[has_ended]
            if self.has_states:
                _move(lives, has_event, event.goal, stop)
            lives.values[NOW] = stop
            lives = lives.of(np.flatnonzero(~has_ended & (stop < lives.horizon)))
        streams.turn = ""
        return Lived(_by_subject(turns, size), event_time, cause)

    def _at_time_zero(self, values: Columns, horizon: np.ndarray) -> Lives:
        """Everyone is in the first state, and the first visit is due."""
        size = len(horizon)
        read = {name: values[name] for name in self._inputs if name in values}
        read |= {name: np.zeros(size) for name in [*self.changes, STATE, NOW]}
        if self._visits:
            read[VISIT] = np.full(size, -1.0)  # so that the first is number 0
        return Lives(
            subject=np.arange(size),
            values=read,
            horizon=horizon,
            due=np.full(size, 0.0 if self._visits else np.inf),
            stalls=np.zeros(size),
        )

    def _next_event(
        self, lives: Lives, until: np.ndarray, streams: Streams, fixed_time: np.ndarray | None
    ) -> NextEvent:
        """Each way out of a subject's state has a time of its own, and the first one counts."""
        size = len(until)
        goal = np.full(size, -1.0)
        cause = np.ones(size, int)
        if fixed_time is not None:
            return NextEvent(fixed_time[lives.subject], goal, cause)
        time = np.full(size, np.inf)
        known = lives.values | {FROM: lives.now, UNTIL: until}
        for way in self.transitions:
            at_risk = np.flatnonzero(lives.values[STATE] == way.source)
            if not len(at_risk):
                continue
            given = {name: known[name] for name in way.law.node.inputs | {FROM, UNTIL}}
            if len(at_risk) < size:
                given = rows_of(given, at_risk)
            if self.solved is not None:
                self.solved.setdefault(way.stream, []).append(given)
            drawn = way.law.times(given, streams.exponential(way.stream, len(at_risk)))
            drawn = np.maximum(drawn, np.nextafter(given[FROM], np.inf))  # no stretch is empty
            is_sooner = drawn < time[at_risk]
            sooner = at_risk[is_sooner]
            time[sooner] = drawn[is_sooner]
            goal[sooner] = way.goal
            cause[sooner] = way.cause
        return NextEvent(time, goal, cause)


def _replaced(column: np.ndarray, where: np.ndarray, new: np.ndarray) -> np.ndarray:
    column = column.copy()
    column[where] = new
    return column


def _move(lives: Lives, moves: np.ndarray, goal: np.ndarray, time: np.ndarray) -> None:
    """Put those who have a transition into their new state."""
    is_stalled = moves & (time <= lives.now * (1 + 1e-13))
    lives.stalls = (lives.stalls + 1) * is_stalled
    if lives.stalls.max() > _MOST_STALLS:
        when = time[lives.stalls.argmax()]
        raise InputError(f"states: events pile up without end, at t = {when:.3g} for some subject.")
    values = lives.values
    values[STATE] = np.where(moves, goal, values[STATE])
    values[EVENTS] = values[EVENTS] + moves
    values[ENTERED] = np.where(moves, time, values[ENTERED])


def _require_few(n_turns: int, n_stretches: int, n_subjects: int) -> None:
    if n_turns > MOST_STRETCHES or n_stretches > MOST_MEAN_STRETCHES * max(n_subjects, 10):
        raise InputError(
            f"visits and states may give a subject {MOST_MEAN_STRETCHES:,} rows on average, and "
            f"{MOST_STRETCHES:,} at most. Set end_of_study, or a sooner one."
        )
    if n_stretches > MOST_STRETCHES_AT_ONCE:
        raise InputError(f"visits and states give over {MOST_STRETCHES_AT_ONCE:,} rows. Lower n.")


def _by_subject(turns: Sequence[Turn], size: int) -> Stretches:
    """A subject has one stretch in each turn until its last, so turn k gives its row k."""
    count = np.bincount(np.concatenate([turn.subject for turn in turns]), minlength=size)
    first_row = count.cumsum() - count
    rows = np.concatenate([first_row[turn.subject] + k for k, turn in enumerate(turns)])

    def in_order(parts: list[np.ndarray]) -> np.ndarray:
        by_turn = np.concatenate(parts)
        column = np.empty_like(by_turn)
        column[rows] = by_turn
        return column

    return Stretches(
        count=count,
        start=in_order([turn.start for turn in turns]),
        stop=in_order([turn.stop for turn in turns]),
        cause=in_order([turn.cause for turn in turns]),
        begins_visit=in_order([turn.begins_visit for turn in turns]),
        due=in_order([turn.due for turn in turns]),
        values={name: in_order([turn.values[name] for turn in turns]) for name in turns[0].values},
    )
