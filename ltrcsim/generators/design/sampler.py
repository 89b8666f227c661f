"""Draws from a calibrated design: a study's samples, test sets, and populations for true values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.generators.design.at_visits import seen_at_visits
from ltrcsim.generators.design.calibration import PILOT_SIZE, Calibration, Pilot
from ltrcsim.generators.design.draws import Streams
from ltrcsim.generators.design.follow_up import (
    CENSORING,
    ENTRY,
    RECRUITED,
    RECRUITMENT,
    Missed,
    entering_at_zero,
    followed_until,
)
from ltrcsim.generators.design.means import mean_in_population
from ltrcsim.generators.design.observing import Hidden
from ltrcsim.generators.design.population import CAUSE, EVENT_TIME, Population
from ltrcsim.generators.design.recording import NEVER_LEAVE
from ltrcsim.generators.design.steps import ancestry
from ltrcsim.generators.design.subjects import Subjects, together
from ltrcsim.generators.design.tuning import tuned
from ltrcsim.generators.design.variables import Expression
from ltrcsim.generators.sample import Sample
from ltrcsim.support.words import suggestion
from ltrcsim.survival.target import causes_of

_MOST_AT_ONCE = 50_000  # subjects, in samples that are drawn as one


class Sampler:
    """`Design` explains the methods, and silences numpy's warnings around them."""

    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration
        self._enrolment = calibration.enrolment
        self._population = calibration.population
        self._follow_up = calibration.follow_up
        self._recorder = calibration.recorder

    def sample(self, rng: np.random.Generator) -> Sample:
        subjects, missed = self._enrolled(rng)
        followed = self._follow_up.follow(subjects, self._enrolment.last_event)
        sample = self._recorder.sample(followed, discarded=missed.truncated, rng=rng)
        if self._enrolment.seen_at_visits:
            sample = replace(sample, unseen=missed.unseen)
            return seen_at_visits(sample, followed, joins_rows=not self._recorder.observer.moving)
        return sample

    def sample_as_drawn(self, rng: np.random.Generator) -> Sample:
        subjects, _ = self._enrolled(rng, keeps_all=True)
        closes = self._follow_up.closing_date(subjects, self._enrolment.last_event)
        return self._recorder.sample(followed_until(entering_at_zero(subjects), closes))

    def _enrolled(
        self, rng: np.random.Generator, keeps_all: bool = False
    ) -> tuple[Subjects, Missed]:
        """One study's subjects, and how many others were drawn."""
        n_drawn = self._enrolment.n_drawn
        if n_drawn is None:
            return self._follow_up.entrants(
                self._population,
                rng,
                self._enrolment.n,
                self._calibration.share_seen,
                keeps_all=keeps_all,
                needs_visit=self._enrolment.seen_at_visits,
            )
        subjects, enters = self._follow_up.drawn(self._population, Streams(rng), n_drawn)
        if not enters.any():
            raise InputError("Nobody outlives their entry. Raise n_drawn.")
        if not keeps_all:
            subjects = subjects.of(enters)
        return subjects, Missed(truncated=int(np.count_nonzero(~enters)), unseen=0)

    def samples_at_once(self, rngs: Sequence[np.random.Generator]) -> list[Sample]:
        n = self._enrolment.n
        size = n * len(rngs)
        if size > _MOST_AT_ONCE or not self._can_draw_at_once():
            return []
        subjects, _ = self._follow_up.drawn(self._population, Streams(*rngs), size)
        followed = self._follow_up.follow(subjects, self._enrolment.last_event, len(rngs))
        whole = self._recorder.sample(followed)
        usual_causes = self._population.cause_names(self._recorder.highest_cause)
        if len(whole.y) < size or causes_of(whole.y) != usual_causes:
            return []  # a subject who is not seen, or a rare cause, belongs to one sample alone

        hidden = whole.hidden
        samples = []
        for first in range(0, size, n):
            rows = slice(first, first + n)
            sample = Sample(
                whole.X[rows],
                whole.y[rows],
                whole.names,
                subjects=n,
                hidden=Hidden(hidden.values, hidden.subject[rows], hidden.columns[:, rows]),
                recruited=hidden.values[RECRUITMENT][rows],
            )
            samples.append(sample)
        return samples

    def _can_draw_at_once(self) -> bool:
        """Each sample must be the next n rows of one array, whatever the other samples hold."""
        population = self._population
        if population.history or self._recorder.observer.moving:
            return False
        if population.cluster_size or population.names.words or self._recorder.missing:
            return False
        if self._enrolment.n_drawn or self._calibration.share_seen < 1:
            return False
        return all(law.is_exact for law in population.laws.values())

    def test_sample(self, rng: np.random.Generator, n: int) -> Sample:
        without: tuple[str, ...] = (ENTRY, CENSORING, RECRUITMENT)
        last_event = None
        if self._is_endless:  # they must leave as the study's subjects do
            without = (ENTRY,)
            last_event = self._enrolment.last_event_among(n)
        subjects, _ = self._follow_up.entrants(self._population, rng, n, 1, without)
        followed = self._follow_up.follow(subjects, last_event)
        sample = self._recorder.sample(followed, by_cluster=False, rng=rng)
        if RECRUITMENT not in without:
            return sample
        # The dates cut no follow-up short. They say who is in by the date of a step `cut`.
        dates = self._follow_up.dates_of_recruitment(followed.values, rng)
        return replace(sample, recruited=dates[sample.hidden.subject])

    def entering_test_sample(self, rng: np.random.Generator, n: int) -> Sample:
        """Where entry depends on the event time, they start at 0: entrants would be selected."""
        enters_late = self._follow_up.has_entry_at_random
        if not (enters_late or self._is_endless):
            return self.test_sample(rng, n)
        until = self._longest_follow_up if self._is_endless else self._follow_up.end
        follow_up = self._follow_up.without_dropout(until)
        share = self._calibration.share_entering if enters_late else 1
        without = () if enters_late else (ENTRY, CENSORING)
        subjects, _ = follow_up.entrants(self._population, rng, n, share, without)
        followed = follow_up.follow(subjects, None)
        sample = self._recorder.sample(followed, by_cluster=False, rng=rng)
        return replace(sample, recruited=followed.values[RECRUITED][sample.hidden.subject])

    @cached_property
    def _longest_follow_up(self) -> float:
        """Twice that of a pilot study, so that no horizon within the follow-up is cut short."""
        pilot = Pilot(self._population, self._follow_up, self._calibration.share_entering)
        entrants = pilot.entrants(np.random.default_rng(0))
        last_event = self._enrolment.last_event_among(len(entrants.values[ENTRY]))
        return 2 * float(self._follow_up.follow(entrants, last_event).stop.max())

    @property
    def _is_endless(self) -> bool:
        return self._calibration.has_cures and self._follow_up.end == np.inf

    def population(self, rng: np.random.Generator, n: int, intervene: str | None) -> Sample:
        populations = [self._population]
        if intervene is not None:
            # The variable stays a stored one, so that the two arms can be observed as one.
            values = self._two_values(intervene)
            populations = [self._holding({intervene: value}, stored=True) for value in values]
        if self._is_endless and not self._enrolment.last_event:
            raise InputError(f"{NEVER_LEAVE}, since the population has no dropout.")

        seed = rng.integers(2**63)  # one for both arms, so that they share their other draws
        arms = []
        for population in populations:
            arm_rng = np.random.default_rng(seed)
            arm, _ = self._follow_up.entrants(population, arm_rng, n, 1, (ENTRY, CENSORING))
            arms.append(arm)
        last_event = self._enrolment.last_event_among(len(arms) * n)
        followed = self._follow_up.follow(together(arms), last_event)
        observer = self._recorder.observer.of(populations[0].names)
        return replace(self._recorder, observer=observer).sample(followed)

    def population_mean(
        self,
        rng: np.random.Generator,
        n: int,
        expression: Expression,
        held: Mapping[str, Expression],
        intervene: str | None,
    ) -> float:
        seed = rng.integers(2**63)  # one for both arms, so that they share their other draws

        def mean_with(values: Mapping[str, Expression]) -> float:
            population = self._holding(values)
            arm_rng = np.random.default_rng(seed)
            return mean_in_population(
                "truth.mean", expression, population, self._follow_up, arm_rng, n
            )

        if intervene is None:
            return mean_with(held)
        first, second = self._two_values(intervene)
        baseline = mean_with({**held, intervene: first})
        return mean_with({**held, intervene: second}) - baseline

    def _holding(self, values: Mapping[str, Expression], stored: bool = False) -> Population:
        """The population in which these variables have these values."""
        spec = self._population.spec.with_values(values, stored)
        return tuned(Population(spec), self._follow_up)

    def _two_values(self, name: str) -> list[float]:
        nodes = self._population.names.nodes
        if name not in nodes or nodes[name].words:
            advice = suggestion(str(name), [k for k, node in nodes.items() if not node.words])
            raise InputError(f"intervene needs a variable that is a number, not {name!r}. {advice}")
        pilot = Pilot(self._population, self._follow_up, self._calibration.share_entering)
        scope = pilot.scope()
        values = np.unique(scope(nodes[name])).tolist()
        if set(values) <= {0, 1}:
            return [0.0, 1.0]
        if len(values) != 2:
            raise InputError(f"intervene needs a variable with two values, and {name!r} has not.")
        return values

    def is_unrelated_to_events(self, name: str) -> bool:
        population = self._population
        if name not in population.names.nodes or population.history:
            return False
        steps = [*population.cluster_steps, *population.subject_steps]
        sources = ancestry(steps, population.names.nodes[name].inputs)
        usual = population.draw(Streams(np.random.default_rng(0)), PILOT_SIZE)
        redrawn = population.draw(Streams(np.random.default_rng(0), redrawn=sources), PILOT_SIZE)
        outcomes = [key for key in (EVENT_TIME, CAUSE) if key in usual]
        return all(np.allclose(usual[key], redrawn[key], rtol=1e-9, atol=0) for key in outcomes)
