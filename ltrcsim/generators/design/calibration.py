"""What must be found out about a design before it can be drawn from.

Every step uses pilot samples with fixed seeds, so a design is always calibrated alike.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import Scope
from ltrcsim.generators.censoring import Censoring
from ltrcsim.generators.design.draws import Streams
from ltrcsim.generators.design.follow_up import ENTRY, FollowUp
from ltrcsim.generators.design.history import MOST_STRETCHES_AT_ONCE
from ltrcsim.generators.design.means import mean_in_study, solved
from ltrcsim.generators.design.missing import Missing
from ltrcsim.generators.design.observing import Observer
from ltrcsim.generators.design.population import CAUSE, EVENT_TIME, Population
from ltrcsim.generators.design.recording import Recorder
from ltrcsim.generators.design.specification import Enrolment, Specification
from ltrcsim.generators.design.subjects import Subjects
from ltrcsim.generators.design.tuning import tuned
from ltrcsim.generators.entry import LEAST_SHARE_KEPT
from ltrcsim.support.checks import require_number

PILOT_SIZE = 10_000
_CALIBRATED_ON = 100_000  # subjects, for a constant or a censoring rate


@dataclass(frozen=True)
class Calibration:
    """A design that is ready to be drawn from."""

    enrolment: Enrolment
    population: Population
    follow_up: FollowUp
    recorder: Recorder
    constants: Mapping[str, float]  # those that were solved for
    share_entering: float  # of all who are drawn
    share_seen: float  # the same, less those whom seen_at_visits never sees
    has_cures: bool  # whether some subjects never have an event
    true_trees: Sequence[dict[str, Any]]


@dataclass(frozen=True)
class Pilot:
    """Draws pilot samples of those who enter the study."""

    population: Population
    follow_up: FollowUp
    share_entering: float

    def entrants(self, rng: np.random.Generator, among: float = PILOT_SIZE) -> Subjects:
        """As many as are expected to enter, `among` so many who are drawn."""
        n = math.ceil(among * self.share_entering)
        subjects, _ = self.follow_up.entrants(self.population, rng, n, self.share_entering)
        return subjects

    def scope(self) -> Scope:
        """Some subjects, each at its start and at its end, or at those of each of its stretches."""
        followed = self.follow_up.follow(self.entrants(np.random.default_rng(0)), None)
        if self.population.history:
            followed = followed.in_stretches(frozenset(followed.values)).followed
        return Scope(followed.values, np.minimum(followed.stop, 1e9) * [[0], [1]])


@np.errstate(all="ignore")
def calibrated(spec: Specification) -> Calibration:
    """Parse, solve and tune a design, and refuse one whose pilot samples cannot be drawn."""
    constants = _solved_constants(spec)
    population = Population(spec.population._replace(constants=constants))
    names = population.names
    observer = Observer(names, spec.observed, spec.measured_every)
    follow_up = FollowUp(names, spec.clocks, spec.end_of_study)
    missing = None if spec.missing is None else Missing(spec.missing, names, observer)
    tuned(population, follow_up)

    # A first pilot, of everyone who is drawn.
    everyone, enters = follow_up.drawn(population, Streams(np.random.default_rng(0)), PILOT_SIZE)
    highest_cause = int(everyone.values[CAUSE].max(initial=1)) if population.has_causes else 0
    recorder = Recorder(population, observer, missing, highest_cause)
    has_cures = _has_cures(population, everyone, spec.end_of_study)
    share_entering = float(enters.mean())
    _require_enough_enter(share_entering)
    enrolment = spec.enrolment
    if enrolment.n_drawn:
        enrolment = replace(enrolment, n=math.ceil(enrolment.n_drawn * share_entering))

    pilot = Pilot(population, follow_up, share_entering)
    true_trees = names.trees.described(pilot.scope(), observer.nodes) if names.trees else ()
    if spec.censoring_rate is not None:
        if enrolment.seen_at_visits:
            mean = _mean_dropout_at_visits(pilot, spec.censoring_rate)
        else:
            mean = _mean_dropout(pilot, spec.censoring_rate)
        clocks = {**spec.clocks, "censoring": f"entry + exponential(mean={mean!r})"}
        follow_up = FollowUp(names, clocks, spec.end_of_study)
        pilot = replace(pilot, follow_up=follow_up)

    # A last pilot, of the finished design.
    entrants = pilot.entrants(np.random.default_rng(1))
    _require_last_event_in_reach(enrolment, follow_up, entrants)
    last_event = enrolment.last_event_among(len(entrants.values[ENTRY]))
    # It refuses rows that cannot be made.
    sample = recorder.sample(follow_up.follow(entrants, last_event))
    _require_few_rows(enrolment.n, len(sample.y) / len(entrants.values[ENTRY]))
    share_seen = share_entering
    if enrolment.seen_at_visits:
        share_seen *= float(np.mean(follow_up.attended(entrants).first < np.inf))
        _require_enough_attend(share_seen)

    return Calibration(
        enrolment=enrolment,
        population=population,
        follow_up=follow_up,
        recorder=recorder,
        constants=constants,
        share_entering=share_entering,
        share_seen=share_seen,
        has_cures=has_cures,
        true_trees=true_trees,
    )


def _solved_constants(spec: Specification) -> dict[str, float]:
    def mean_at(constants: dict[str, float], name: str) -> float:
        population = Population(spec.population._replace(constants=constants))
        follow_up = FollowUp(population.names, spec.clocks, spec.end_of_study)
        return mean_in_study(
            f"solve.{name}.mean",
            spec.targets[name].expression,
            tuned(population, follow_up),
            follow_up,
            np.random.default_rng(0),
            _CALIBRATED_ON,
            spec.enrolment.seen_at_visits,
        )

    if not spec.targets:
        return {}
    return solved({name: target.value for name, target in spec.targets.items()}, mean_at)


def _has_cures(population: Population, subjects: Subjects, end_of_study: float) -> bool:
    times = subjects.values[EVENT_TIME]
    history = population.history
    if history and history.can_end and end_of_study == np.inf:
        # Dropout has cut these lives short, so look at a few whole ones. They may be too long.
        with suppress(InputError):
            whole = population.draw(Streams(np.random.default_rng(0)), PILOT_SIZE // 100)
            times = whole[EVENT_TIME]
    return bool(np.isinf(times).any())


def _mean_dropout(pilot: Pilot, rate: float) -> float:
    """The mean of the exponential time after entry with which `rate` are censored in all."""

    def durations(rng: np.random.Generator, size: int) -> np.ndarray:
        # Fewer than are asked for, since each may need quadrature.
        followed = pilot.follow_up.follow(pilot.entrants(rng, among=size / 2), None)
        return np.where(followed.event, followed.stop - followed.start, np.inf)

    return Censoring(None, rate, durations).mean


def _mean_dropout_at_visits(pilot: Pilot, rate: float) -> float:
    """The same where dropout also decides who is seen at all.

    With V the wait from entry to the first visit, and D that to the visit which finds the event,
    the mean m solves E[exp(-D / m)] / E[exp(-V / m)] = 1 - rate.
    """
    from scipy.optimize import brentq

    require_number("censoring_rate", rate, 0, 0.99)
    subjects = pilot.entrants(np.random.default_rng(0), among=_CALIBRATED_ON)
    attended = pilot.follow_up.attended(subjects)
    attends = attended.first < np.inf
    most_seen = pilot.share_entering * attends.mean()
    _require_enough_attend(most_seen)
    to_first = (attended.first - subjects.values[ENTRY])[attends]
    to_event = (attended.finding_event - subjects.values[ENTRY])[attends]

    def share_staying(wait: np.ndarray, mean: float) -> float:
        return np.exp(-wait / mean).mean()

    def excess(mean: float) -> float:
        return 1 - share_staying(to_event, mean) / share_staying(to_first, mean) - rate

    # If those who never come back were counted as censored, this mean would do. So ours is lower.
    mean = Censoring(None, rate, lambda rng, size: to_event).mean
    if mean == np.inf or excess(mean) >= 0:
        return mean
    while most_seen * share_staying(to_first, mean) >= LEAST_SHARE_KEPT:
        if excess(mean / 2) >= 0:
            return float(brentq(excess, mean / 2, mean))
        mean /= 2
    raise InputError(
        f"censoring_rate={rate:g} cannot be met: with seen_at_visits, more dropout only leaves "
        "more subjects unseen. Lower the rate, or make the visits more frequent."
    )


def _require_few_rows(n: int, rows_a_subject: float) -> None:
    if n * rows_a_subject > MOST_STRETCHES_AT_ONCE:
        raise InputError(
            f"{n:,} subjects would have about {rows_a_subject:.0f} rows each, and a sample may "
            f"have {MOST_STRETCHES_AT_ONCE:,} in all. Lower n."
        )


def _require_enough_enter(share: float) -> None:
    if share < LEAST_SHARE_KEPT:
        raise InputError(
            f"entry discards nearly everyone: about {share:.1%} are alive, uncensored and within "
            f"the study at their entry, and at least {LEAST_SHARE_KEPT:.0%} must be."
        )


def _require_enough_attend(share: float) -> None:
    if share < LEAST_SHARE_KEPT:
        raise InputError(
            f"With seen_at_visits, almost nobody has a visit after their entry: about {share:.1%} "
            f"do, and at least {LEAST_SHARE_KEPT:.0%} must."
        )


def _require_last_event_in_reach(
    enrolment: Enrolment, follow_up: FollowUp, subjects: Subjects
) -> None:
    if not enrolment.last_event or follow_up.end < np.inf:
        return
    owner, dates = follow_up.event_dates(subjects)
    events = np.bincount(owner, dates < np.inf)  # of each subject
    expected = enrolment.n * events.mean()
    spread = math.sqrt(enrolment.n * events.var())
    # A trial that falls short is counted, unless it would then never end.
    may_never_end = follow_up.follow(subjects, None).stop.max() == np.inf
    most = expected - 4 * spread if may_never_end else expected + 2 * spread
    if enrolment.last_event > most:
        raise InputError(
            f"stop_after_events may never be reached: there are only about {expected:.0f} events. "
            "Lower it, raise n, or set end_of_study too."
        )
