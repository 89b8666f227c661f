"""The generator of any design that is written as expressions."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import Scope, Timing
from ltrcsim.generators.censoring import Censoring
from ltrcsim.generators.design.draws import Streams
from ltrcsim.generators.design.follow_up import (
    CENSORING,
    ENTRY,
    RECRUITMENT,
    Followed,
    FollowUp,
    Subjects,
)
from ltrcsim.generators.design.observing import Hidden, Observer
from ltrcsim.generators.design.population import CAUSE, CLUSTER, EVENT_TIME, Population, Spec
from ltrcsim.generators.design.true_curves import TrueCurves
from ltrcsim.generators.design.tuning import tune
from ltrcsim.generators.design.variables import Names, ancestry
from ltrcsim.generators.entry import LEAST_SHARE_KEPT
from ltrcsim.generators.sample import Sample
from ltrcsim.support.checks import as_whole, require_integer
from ltrcsim.support.words import suggestion
from ltrcsim.survival.target import causes_of, coded_target

Expression = str | float
MOST_SUBJECTS = 10_000_000
_TUNING_SIZE, _PILOT_SIZE, _MOST_AT_ONCE = 1000, 10_000, 50_000
_NEVER_LEAVE = (
    "Some subjects never leave: they have no event, and nothing censors them. Set end_of_study"
)


class Design:
    """Any survival design, with its variables and its hazard written as expressions.

    An expression has arithmetic, comparisons, functions such as exp and where, and draws such as
    normal(0, 1). It never runs Python. The manual's page on designs has the whole language.

    `sample(rng)` draws one data set. `test_sample(rng)` follows `n` new subjects from time 0 to
    their event or `end_of_study`, and `true_survival(sample, times)` gives their true curves.
    With causes, `true_incidence(sample, times)` gives their true incidences.

    Parameters
    ----------
    n : int
        The number of subjects, after truncation.
    variables : dict, optional
        Maps each name to an expression, which may use those above it. One that uses t changes with
        time.
    observed : list of str
        The variables that the methods see. One that jumps gives start-stop rows.
    hazard : expression, optional
        A function of t. Give exactly one of this and the next three.
    cumulative_hazard : expression, optional
        A function of t. One that levels off is a cure.
    survival : expression, optional
        A function of t. One that levels off is a cure.
    event_time : expression, optional
        The time itself, such as "weibull(shape=2, scale=exp(x))".
    clusters : dict, optional
        `size`, and the `variables` that are drawn once a cluster. The cluster becomes `groups`.
    entry : expression, optional
        Only those who are alive and uncensored at this time are seen.
    censoring : expression, optional
        The time of dropout, on the same clock as t. It may use entry.
    censoring_rate : float, optional
        The share of subjects to censor in all, by the end of the study and by an exponential time
        after entry. It takes the place of `censoring`.
    recruitment : expression, optional
        The calendar time of each subject's t = 0.
    end_of_study : float, optional
        The calendar time at which everyone still followed is censored.
    stop_after_events : int, optional
        The study ends with this event, or at `end_of_study` if that is sooner. Those who have not
        entered by then are left out.
    measured_every : float, optional
        The time between visits, the first of which is at entry. An observed variable that changes
        smoothly is carried forward from each.
    causes : dict, optional
        Competing causes, in place of one event: {"relapse": {"hazard": ...}, "death": ...}. Each
        has one of the four forms, and the first to come ends the follow-up.
    cause : expression, optional
        The other way to have causes: that of the one event, as a word or as 1, 2 and so on. In it,
        t is the event's time.

    Examples
    --------
    >>> import numpy as np
    >>> from ltrcsim.generators import Design
    >>> design = Design(
    ...     100,
    ...     variables={"treated": "allocate(1, 1)"},
    ...     hazard="0.2 * where(treated and t > 1, 0.5, 1)",
    ...     stop_after_events=60,
    ...     observed=["treated"],
    ... )
    >>> sample = design.sample(np.random.default_rng(0))
    >>> int(sample.X.sum()), int(sample.y["event"].sum())
    (50, 60)
    """

    def __init__(
        self,
        n: int,
        *,
        variables: Mapping[str, Expression] | None = None,
        observed: Sequence[str] = (),
        hazard: Expression | None = None,
        cumulative_hazard: Expression | None = None,
        survival: Expression | None = None,
        event_time: Expression | None = None,
        clusters: Mapping[str, Any] | None = None,
        entry: Expression | None = None,
        censoring: Expression | None = None,
        censoring_rate: float | None = None,
        recruitment: Expression | None = None,
        end_of_study: Expression | None = None,
        stop_after_events: Expression | None = None,
        measured_every: float | None = None,
        causes: Mapping[str, Mapping[str, Expression]] | None = None,
        cause: Expression | None = None,
    ) -> None:
        require_integer("n", n := as_whole(n), 1)
        if n > MOST_SUBJECTS:
            raise InputError(f"n can be at most {MOST_SUBJECTS:,}.")
        self.n, end = n, _constant("end_of_study", end_of_study)
        events = _constant("stop_after_events", stop_after_events)
        if n < events < np.inf:
            raise InputError(f"stop_after_events is {events:g}, but there are only {n} subjects.")
        self._last_event = math.ceil(round(events, 6)) if events < np.inf else None
        if censoring_rate is not None and (censoring is not None or self._last_event):
            raise InputError("censoring_rate cannot go with censoring or stop_after_events.")

        forms = {"hazard": hazard, "cumulative_hazard": cumulative_hazard}
        forms |= {"survival": survival, "event_time": event_time}
        event = {form: text for form, text in forms.items() if text is not None}
        self._population = Population(Spec(variables or {}, clusters, event, end, causes, cause))
        names = self._population.names
        self._observer = Observer(names, observed, measured_every)
        clocks = {"entry": entry, "censoring": censoring, "recruitment": recruitment}
        self._follow_up = FollowUp(names, clocks, end)
        with np.errstate(all="ignore"):
            _tune(self._population)
            self._try_out()
            if censoring_rate is not None:
                mean = Censoring(None, censoring_rate, self._durations).mean
                clocks["censoring"] = f"entry + exponential(mean={mean!r})"
                self._follow_up = FollowUp(names, clocks, end)
            self._check_follow_up()

    @property
    def planned_events(self) -> int | None:
        return self._last_event

    def sample(self, rng: np.random.Generator) -> Sample:
        with np.errstate(all="ignore"):
            subjects, discarded = self._entrants(rng, self.n)
            followed = self._follow_up.follow(subjects, self._last_event)
            return self._as_sample(followed, discarded, followed.values.get(CLUSTER))

    def samples_at_once(self, rngs: Sequence[np.random.Generator]) -> list[Sample]:
        """What `sample` gives for each, or nothing if this design cannot draw them as one.

        That saves a third of the time of simnph_delayed's log-rank test.
        """
        population, size = self._population, self.n * len(rngs)
        is_plain = not (population.cluster_size or self._observer.moving or population.names.words)
        is_exact = all(law.is_exact for law in population.laws.values())
        if not (is_plain and is_exact and self._share_seen == 1 and size <= _MOST_AT_ONCE):
            return []
        with np.errstate(all="ignore"):
            subjects = population.draw(streams := Streams(*rngs), size)
            self._follow_up.add_clocks(subjects, streams)
            followed = self._follow_up.follow(subjects, self._last_event, len(rngs))
            whole = self._as_sample(followed)
        if len(whole.y) < size or causes_of(whole.y) != population.cause_names(self._highest_cause):
            return []  # a subject who is not seen, or a rare cause, belongs to one sample alone
        values, subject, columns = whole.hidden
        return [
            Sample(
                whole.X[own],
                whole.y[own],
                whole.names,
                self.n,
                hidden=Hidden(values, subject[own], columns[:, own]),
            )
            for own in (slice(first, first + self.n) for first in range(0, size, self.n))
        ]

    def test_sample(self, rng: np.random.Generator, n: int | None = None) -> Sample:
        """New subjects, followed from time 0. They drop out only if some would never leave."""
        n = n or self.n
        is_endless = self._has_cures and self._follow_up.end == np.inf
        without = (ENTRY,) if is_endless else (ENTRY, CENSORING, RECRUITMENT)
        with np.errstate(all="ignore"):
            subjects, _ = self._follow_up.entrants(self._population, rng, n, 1, without)
            followed = self._follow_up.follow(subjects, self._last_of(n) if is_endless else None)
            return self._as_sample(followed)

    def true_survival(self, sample: Sample, times: np.ndarray) -> np.ndarray:
        """Each row's curve from its start on, were its observed variables to stay as they are.

        It is averaged over the draws that no observed variable depends on, such as a frailty.
        """
        with np.errstate(all="ignore"):
            curves = self._true_curves
            return curves.survival(sample.hidden, sample.alive_until, np.asarray(times, float))

    @property
    def true_incidence(self) -> Callable[[Sample, np.ndarray], np.ndarray] | None:
        """As `true_survival`, of shape (rows, causes, times). It is None without causes."""
        return self._true_incidence if self._highest_cause else None

    def _true_incidence(self, sample: Sample, times: np.ndarray) -> np.ndarray:
        known = sample.hidden, sample.alive_until, np.asarray(times, float)
        with np.errstate(all="ignore"):
            return self._true_curves.incidence(*known, len(causes_of(sample.y)))

    def population(self, rng: np.random.Generator, n: int, intervene: str | None = None) -> Sample:
        """Subjects with no delayed entry or dropout, for true values.

        With `intervene`, each appears with both of that variable's values, and the same other
        draws.
        """
        populations = [self._population] if intervene is None else self._intervened(intervene)
        if self._has_cures and self._follow_up.end == np.inf and not self._last_event:
            raise InputError(f"{_NEVER_LEAVE}, since the population has no dropout.")
        seed, arms = rng.integers(2**63), []
        with np.errstate(all="ignore"):
            for population in populations:
                own_rng, without = np.random.default_rng(seed), (ENTRY, CENSORING)
                arms.append(self._follow_up.entrants(population, own_rng, n, 1, without)[0])
            subjects = {name: np.concatenate([arm[name] for arm in arms]) for name in arms[0]}
            followed = self._follow_up.follow(subjects, self._last_of(len(populations) * n))
            observer = self._observer.of(populations[0].names)
            return self._as_sample(followed, 0, followed.values.get(CLUSTER), observer)

    @staticmethod
    def beside_the_population(config: Mapping[str, Any]) -> set[str]:
        """The keys that `population` does not depend on. n may decide when the study ends."""
        size = set() if config.get("stop_after_events") else {"n"}
        return {"entry", "censoring", "censoring_rate", *size}

    def _intervened(self, name: str) -> list[Population]:
        nodes = self._population.names.nodes
        if name not in nodes or nodes[name].words:
            advice = suggestion(str(name), [k for k, node in nodes.items() if not node.words])
            raise InputError(f"intervene needs a variable that is a number, not {name!r}. {advice}")
        populations = [Population(self._population.spec, {name: v}) for v in self._two_values(name)]
        for population in populations:
            with np.errstate(all="ignore"):
                _tune(population)
        return populations

    def _two_values(self, name: str) -> list[float]:
        with np.errstate(all="ignore"):
            subjects = self._population.draw(Streams(np.random.default_rng(0)), _PILOT_SIZE)
            times = np.minimum(subjects[EVENT_TIME], min(self._follow_up.end, 1e9))
            found = Scope(subjects, times * [[0], [1]])(self._population.names.nodes[name])
        values = np.unique(found).tolist()
        if set(values) <= {0, 1}:
            return [0.0, 1.0]
        if len(values) != 2:
            raise InputError(f"intervene needs a variable with two values, and {name!r} has not.")
        return values

    def is_unrelated_to_events(self, name: str) -> bool:
        """Whether no event moves when all that the variable is made from is drawn again."""
        population = self._population
        if name not in population.names.nodes:
            return False
        steps = [*population.cluster_steps, *population.subject_steps]
        sources = ancestry(steps, population.names.nodes[name].inputs)
        with np.errstate(all="ignore"):
            one, other = (
                population.draw(Streams(np.random.default_rng(0), redrawn=redrawn), _PILOT_SIZE)
                for redrawn in ((), sources)
            )
        return all(np.allclose(one[k], other[k], 1e-9, 0) for k in (EVENT_TIME, CAUSE) if k in one)

    @cached_property
    def _true_curves(self) -> TrueCurves:
        return TrueCurves(self._population, self._observer, self.sample(np.random.default_rng(0)))

    def _last_of(self, n: int) -> int | None:
        """The event that would end a study of n subjects."""
        return self._last_event and math.ceil(self._last_event * n / self.n)

    def _entrants(self, rng: np.random.Generator, n: int) -> tuple[Subjects, int]:
        return self._follow_up.entrants(self._population, rng, n, self._share_seen)

    def _as_sample(
        self,
        followed: Followed,
        discarded: int = 0,
        cluster: np.ndarray | None = None,
        observer: Observer | None = None,
    ) -> Sample:
        if followed.stop.max() == np.inf:
            raise InputError(f"{_NEVER_LEAVE} or censoring.")
        observer = observer or self._observer
        rows = observer.rows(followed)
        groups = rows.subject if observer.moving else None
        codes, causes = rows.event, []
        if self._highest_cause:
            codes = rows.event * followed.values[CAUSE][rows.subject]
            causes = self._population.cause_names(max(self._highest_cause, codes.max()))
        return Sample(
            observer.table(rows.columns),
            coded_target(rows.start, rows.stop, codes, causes),
            list(observer.nodes),
            subjects=len(followed.stop),
            discarded=discarded,
            groups=groups if cluster is None else cluster[rows.subject],
            hidden=Hidden(followed.values, rows.subject, rows.columns),
            subject=None if cluster is None else groups,
        )

    def _try_out(self) -> None:
        streams = Streams(np.random.default_rng(0))
        subjects = self._population.draw(streams, _PILOT_SIZE)
        self._highest_cause = int(subjects[CAUSE].max(initial=1)) if CAUSE in subjects else 0
        self._has_cures = bool(np.isinf(subjects[EVENT_TIME]).any())
        self._share_seen = float(self._follow_up.add_clocks(subjects, streams).mean())
        if self._share_seen < LEAST_SHARE_KEPT:
            raise InputError(
                f"entry discards nearly everyone: about {self._share_seen:.1%} are alive, "
                "uncensored and within the study at their entry, and at least "
                f"{LEAST_SHARE_KEPT:.0%} must be."
            )

    def _durations(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Half as many as are asked for, since each may need quadrature."""
        subjects = self._entrants(rng, math.ceil(size / 2 * self._share_seen))[0]
        followed = self._follow_up.follow(subjects, None)
        return np.where(followed.event, followed.stop - followed.start, np.inf)

    def _check_follow_up(self) -> None:
        size = math.ceil(_PILOT_SIZE * self._share_seen)
        subjects = self._entrants(np.random.default_rng(1), size)[0]
        followed = self._follow_up.follow(subjects, None)
        share = followed.event.mean()
        # A trial that falls short is counted, unless it would then never end.
        errors = -4 if followed.stop.max() == np.inf else 2
        most = self.n * share + errors * math.sqrt(self.n * share * (1 - share))
        if self._last_event and self._last_event > most and self._follow_up.end == np.inf:
            raise InputError(
                "stop_after_events may never be reached: there are only about "
                f"{self.n * share:.0f} events. Lower it, raise n, or set end_of_study too."
            )
        self._as_sample(self._follow_up.follow(subjects, self._last_of(size)))


def _tune(population: Population) -> None:
    streams = Streams(np.random.default_rng(0))
    values = population.variables(streams, _TUNING_SIZE)
    for stream, law in population.laws.items():
        tune(law, values, streams.exponential(stream, _TUNING_SIZE))


def _constant(key: str, text: Expression | None) -> float:
    """A positive number, which may be written as arithmetic. It is infinite if it is not given."""
    node = Names(()).parse_number(key, "inf" if text is None else text)[0]
    if node.timing != Timing.CONSTANT or node.value <= 0:
        raise InputError(f"{key} must be one positive number, not {text!r}.")
    return float(node.value)
