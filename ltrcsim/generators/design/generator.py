"""The generator of any design that is written as expressions."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError, ProtocolError
from ltrcsim.expressions.nodes import Scope, Timing
from ltrcsim.generators.censoring import Censoring
from ltrcsim.generators.design.at_visits import seen_at_visits
from ltrcsim.generators.design.draws import Streams
from ltrcsim.generators.design.follow_up import (
    CENSORING,
    ENTRY,
    RECRUITMENT,
    Followed,
    FollowUp,
    Subjects,
    followed_until,
)
from ltrcsim.generators.design.history import STRETCH, taken, together
from ltrcsim.generators.design.means import SOLVED_ON, mean_of, solved
from ltrcsim.generators.design.missing import Missing
from ltrcsim.generators.design.observing import Hidden, Observer
from ltrcsim.generators.design.population import CAUSE, CLUSTER, EVENT_TIME, Population, Spec
from ltrcsim.generators.design.steps import ancestry
from ltrcsim.generators.design.true_curves import TrueCurves
from ltrcsim.generators.design.tuning import tuned
from ltrcsim.generators.design.variables import Names
from ltrcsim.generators.entry import LEAST_SHARE_KEPT
from ltrcsim.generators.sample import Sample
from ltrcsim.support.checks import as_whole, require_integer
from ltrcsim.support.words import suggestion
from ltrcsim.survival.target import causes_of, coded_target

Expression = str | float
MOST_SUBJECTS = 10_000_000
_PILOT_SIZE, _MOST_AT_ONCE = 10_000, 50_000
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
        The number of subjects, after truncation. Or give `n_drawn`.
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
    visits : dict, optional
        `every`, the gap to the next visit, and the `variables` that are drawn afresh at each. They
        may use `visit`, which counts from 0, and previous(x, first).
    states : dict, optional
        In place of `hazard`: {"well": {"ill": {"hazard": ...}, "dead": ...}, "ill": ...}. A hazard
        may use `since` and `events`: the time since the last transition, and their number so far.
    missing : dict, optional
        Maps observed variables to conditions. Where one holds, the methods see no value.
    resample : str or DataFrame, optional
        A file or a shipped data set. Each subject is one of its rows, whose columns are variables.
    solve : dict, optional
        Maps a constant's name to {"mean": expression, "is": number}. `constants` then has its
        value.
    seen_at_visits : bool, default False
        Whether an event is known only to lie between two visits.
    n_drawn : int, optional
        In place of `n`: the number of subjects before truncation.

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

    constants: Mapping[str, float] = MappingProxyType({})
    true_trees: Sequence[Any] = ()
    _n_drawn: int | None = None
    _missing: Missing | None = None

    _seen_at_visits = False  # in a pickle that lacks it

    def __init__(
        self,
        n: int | None = None,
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
        visits: Mapping[str, Any] | None = None,
        states: Mapping[str, Any] | None = None,
        missing: Mapping[str, Expression] | None = None,
        resample: Any = None,
        solve: Mapping[str, Any] | None = None,
        n_drawn: Expression | None = None,
        seen_at_visits: bool = False,
    ) -> None:
        self._seen_at_visits = seen_at_visits
        if seen_at_visits and (not visits or states or causes or cause or stop_after_events):
            raise InputError(
                "seen_at_visits needs visits, and no states, causes or stop_after_events."
            )
        if (n is None) == (n_drawn is None):
            raise InputError("Give either n or n_drawn.")
        self._n_drawn = None if n_drawn is None else round(min(_constant("n_drawn", n_drawn), 1e18))
        self.n: int = as_whole(n) if self._n_drawn is None else self._n_drawn
        require_integer("n", self.n, 1)
        if self.n > MOST_SUBJECTS:
            raise InputError(f"n can be at most {MOST_SUBJECTS:,}.")
        end = _constant("end_of_study", end_of_study)
        events = _constant("stop_after_events", stop_after_events)
        if self.n < events < np.inf and not states:
            raise InputError(
                f"stop_after_events is {events:g}, but there are only {self.n} subjects."
            )
        self._last_event = math.ceil(round(events, 6)) if events < np.inf else None
        if censoring_rate is not None and (
            censoring is not None or self._last_event or states or solve
        ):
            raise InputError(
                "censoring_rate cannot go with censoring or stop_after_events, states or solve."
            )
        if measured_every is not None and (visits or states):
            raise InputError(
                "measured_every cannot go with visits or states. Measure in visits.variables."
            )
        forms = {"hazard": hazard, "cumulative_hazard": cumulative_hazard}
        forms |= {"survival": survival, "event_time": event_time}
        event = {form: text for form, text in forms.items() if text is not None}
        clocks = {"entry": entry, "censoring": censoring, "recruitment": recruitment}
        # An entry or a dropout that looks at the event time needs it even after the study.
        drawn_until = np.inf if "event_time" in str([*clocks.values()]) else end
        spec = Spec(
            variables or {}, clusters, event, drawn_until, causes, cause, visits, states, resample
        )
        if resample is not None:
            parts = (
                variables,
                observed,
                event,
                causes,
                cause,
                clocks,
                visits,
                states,
                missing,
                solve,
            )
            spec = spec._replace(mentions=_values_as_text(parts))
        with np.errstate(all="ignore"):
            if solve is not None:
                if self._last_event and "censored" in str(solve):
                    raise InputError(
                        "solve cannot use censored with stop_after_events, which sets it."
                    )
                self.constants = solved(solve, partial(_mean_at, spec, clocks, end, solve))
                spec = spec._replace(constants=self.constants)
            self._population = Population(spec)
            names = self._population.names
            self._observer = Observer(names, observed, measured_every)
            self._follow_up = FollowUp(names, clocks, end)
            self._missing = None if missing is None else Missing(missing, names, self._observer)
            tuned(self._population, self._follow_up)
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
            subjects, discarded = self._drawn(rng)
            followed = self._follow_up.follow(subjects, self._last_event)
            sample = self._as_sample(followed, discarded, followed.values.get(CLUSTER), rng=rng)
        return (
            seen_at_visits(sample, followed, not self._observer.moving)
            if self._seen_at_visits
            else sample
        )

    def sample_as_drawn(self, rng: np.random.Generator) -> Sample:
        """The sample of the same `rng` before truncation and missing values. Dropout stays."""
        with np.errstate(all="ignore"):
            subjects, _ = self._drawn(rng, keeps_all=True)
            closes = self._follow_up.closing_date(subjects, self._last_event)
            followed = followed_until(subjects | {ENTRY: np.zeros(len(subjects[ENTRY]))}, closes)
            return self._as_sample(followed, 0, followed.values.get(CLUSTER))

    def _drawn(self, rng: np.random.Generator, keeps_all: bool = False) -> tuple[Subjects, int]:
        if self._n_drawn is None:
            return self._follow_up.entrants(
                self._population, rng, self.n, self._share_seen, (), keeps_all
            )
        subjects, is_seen = self._follow_up.drawn(self._population, Streams(rng), self._n_drawn)
        if not is_seen.any():
            raise InputError("Nobody outlives their entry. Raise n_drawn.")
        return subjects if keeps_all else taken(subjects, is_seen), int((~is_seen).sum())

    def samples_at_once(self, rngs: Sequence[np.random.Generator]) -> list[Sample]:
        """What `sample` gives for each, or nothing if this design cannot draw them as one.

        That saves a third of the time of simnph_delayed's log-rank test.
        """
        population, size = self._population, self.n * len(rngs)
        is_plain = not (population.cluster_size or self._observer.moving or population.names.words)
        is_plain &= not (population.history or self._missing or self._n_drawn)
        is_exact = all(law.is_exact for law in population.laws.values())
        if not (is_plain and is_exact and self._share_seen == 1 and size <= _MOST_AT_ONCE):
            return []
        with np.errstate(all="ignore"):
            subjects, _ = self._follow_up.drawn(population, Streams(*rngs), size)
            followed = self._follow_up.follow(subjects, self._last_event, len(rngs))
            whole = self._as_sample(followed)
        if len(whole.y) < size or causes_of(whole.y) != population.cause_names(self._highest_cause):
            return []  # a subject who is not seen, or a rare cause, belongs to one sample alone
        values, subject, columns, _ = whole.hidden
        return [
            Sample(
                whole.X[own],
                whole.y[own],
                whole.names,
                self.n,
                hidden=Hidden(values, subject[own], columns[:, own]),
                recruited=values[RECRUITMENT][own],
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
            return self._as_sample(followed, rng=rng)

    def true_survival(self, sample: Sample, times: np.ndarray) -> np.ndarray:
        """Each row's curve from its start on, were its observed variables to stay as they are.

        It is averaged over the draws that no observed variable depends on, such as a frailty.
        """
        with np.errstate(all="ignore"):
            curves = self.true_curves
            return curves.survival(sample.hidden, sample.alive_until, np.asarray(times, float))

    @property
    def true_incidence(self) -> Callable[[Sample, np.ndarray], np.ndarray] | None:
        """As `true_survival`, of shape (rows, causes, times). It is None without causes."""
        return self._true_incidence if self._highest_cause else None

    def _true_incidence(self, sample: Sample, times: np.ndarray) -> np.ndarray:
        known = sample.hidden, sample.alive_until, np.asarray(times, float)
        with np.errstate(all="ignore"):
            return self.true_curves.incidence(*known, len(causes_of(sample.y)))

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
            subjects = together(arms)
            followed = self._follow_up.follow(subjects, self._last_of(len(populations) * n))
            observer = self._observer.of(populations[0].names)
            return self._as_sample(followed, 0, followed.values.get(CLUSTER), observer)

    def population_mean(self, rng: np.random.Generator, n: int, truth: Mapping[str, Any]) -> float:
        """Of the expression `mean`, with the variables in `set` held at those values.

        With `intervene`, it is the difference that the second of that variable's values makes.
        """
        if not isinstance(held := truth.get("set", {}), Mapping):
            raise InputError("truth.set must map variables to values, as in {treated: 1}.")
        arms: list[dict[str, float]] = [{}]
        if (name := truth.get("intervene")) is not None:
            arms = [{name: value} for value in self._two_values(name)]
        seed, means = rng.integers(2**63), []
        with np.errstate(all="ignore"):
            for arm in arms:
                spec = self._population.spec.with_values({**held, **arm})
                population = tuned(Population(spec), self._follow_up)
                own_rng = np.random.default_rng(seed)
                means.append(
                    mean_of(
                        "truth.mean", truth["mean"], population, self._follow_up, own_rng, n, False
                    )
                )
        return means[-1] - sum(means[:-1])

    @staticmethod
    def beside_the_population(config: Mapping[str, Any]) -> set[str]:
        """The keys that `population` does not depend on. n may decide when the study ends."""
        size = set() if config.get("stop_after_events") else {"n", "n_drawn"}
        clocks = set() if config.get("solve") else {"entry", "censoring", "censoring_rate"}
        return {"missing", *clocks, *size}

    def _intervened(self, name: str) -> list[Population]:
        """The variable stays a stored one, so that the two arms can be observed as one."""
        spec, values = self._population.spec, self._two_values(name)
        with np.errstate(all="ignore"):
            arms = (Population(spec.with_values({name: value}, stored=True)) for value in values)
            return [tuned(population, self._follow_up) for population in arms]

    def _two_values(self, name: str) -> list[float]:
        nodes = self._population.names.nodes
        if name not in nodes or nodes[name].words:
            advice = suggestion(str(name), [k for k, node in nodes.items() if not node.words])
            raise InputError(f"intervene needs a variable that is a number, not {name!r}. {advice}")
        with np.errstate(all="ignore"):
            found = self._pilot_scope()(nodes[name])
        values = np.unique(found).tolist()
        if set(values) <= {0, 1}:
            return [0.0, 1.0]
        if len(values) != 2:
            raise InputError(f"intervene needs a variable with two values, and {name!r} has not.")
        return values

    def _pilot_scope(self) -> Scope:
        """Some subjects, each at its start and at its end, or at those of each of its stretches."""
        subjects = self._entrants(
            np.random.default_rng(0), math.ceil(_PILOT_SIZE * self._share_seen)
        )[0]
        followed = self._follow_up.follow(subjects, None)
        if history := self._population.history:
            names = frozenset(name for name in subjects if not name.startswith(STRETCH))
            followed = followed.in_stretches(history.changes, names)[1]
        return Scope(followed.values, np.minimum(followed.stop, 1e9) * [[0], [1]])

    def is_unrelated_to_events(self, name: str) -> bool:
        """Whether no event moves when all that the variable is made from is drawn again."""
        population = self._population
        if name not in population.names.nodes or population.history:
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
    @np.errstate(all="ignore")
    def true_curves(self) -> TrueCurves:
        history = self._population.history
        if history and (history.transitions or self._observer.inputs.intersection(history.changes)):
            raise ProtocolError(
                "a design whose events or observed variables follow its visits or states has no "
                "true curves. Score it by log_score, or by an estimand."
            )
        return TrueCurves(self._population, self._observer, self.sample(np.random.default_rng(0)))

    def states_over_time(self, sample: Sample, times: np.ndarray) -> pd.DataFrame | None:
        """How many subjects are seen in each state. They stay in one that ends the follow-up."""
        if sample.hidden.state is None:
            return None
        y, words, counts = sample.y, self._population.names.words, {}
        for state in self._population.names.nodes["state"].words:
            own = y[sample.hidden.state == words.index(state)]
            if state in (self._population.spec.states or ()):
                comes, goes = own["start"], own["stop"]
            else:
                comes = y["stop"][y["causes"][state] if causes_of(y) else y["event"]]
                goes = np.empty(0)
            counts[state] = np.sort(comes).searchsorted(times, "right") - np.sort(
                goes
            ).searchsorted(times, "right")
        return pd.DataFrame(counts, times)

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
        rng: np.random.Generator | None = None,
    ) -> Sample:
        """Given an `rng`, some values go missing."""
        if followed.stop.max() == np.inf:
            raise InputError(f"{_NEVER_LEAVE} or censoring.")
        observer = observer or self._observer
        history, causes = self._population.history, []
        rows = (
            observer.rows_of_lives(followed, history.changes)
            if history
            else observer.rows(followed)
        )
        groups, codes = rows.subject if observer.moving or history else None, rows.event
        if self._highest_cause:
            if not (history and history.transitions):
                codes = rows.event * followed.values[CAUSE][rows.subject]
            causes = self._population.cause_names(max(self._highest_cause, codes.max()))
        seen = self._missing.hidden(followed, rows, rng) if self._missing and rng else rows.columns
        return Sample(
            observer.table(seen),
            coded_target(rows.start, rows.stop, codes, causes),
            list(observer.nodes),
            subjects=len(followed.stop),
            discarded=discarded,
            groups=groups if cluster is None else cluster[rows.subject],
            hidden=Hidden(followed.values, rows.subject, rows.columns, rows.state),
            recruited=followed.values[RECRUITMENT][rows.subject],
            subject=None if cluster is None else groups,
        )

    def _try_out(self) -> None:
        population, history = self._population, self._population.history
        subjects, is_seen = self._follow_up.drawn(
            population, Streams(np.random.default_rng(0)), _PILOT_SIZE
        )
        self._highest_cause = int(subjects[CAUSE].max(initial=1)) if population.has_causes else 0
        self._has_cures = bool(np.isinf(subjects[EVENT_TIME]).any())
        if history and history.can_end and self._follow_up.end == np.inf:  # dropout cut lives short
            with suppress(InputError):
                whole = population.draw(Streams(np.random.default_rng(0)), _PILOT_SIZE // 100)
                self._has_cures = bool(np.isinf(whole[EVENT_TIME]).any())
        self._share_seen = float(is_seen.mean())
        if self._share_seen < LEAST_SHARE_KEPT:
            raise InputError(
                f"entry discards nearly everyone: about {self._share_seen:.1%} are alive, "
                "uncensored and within the study at their entry, and at least "
                f"{LEAST_SHARE_KEPT:.0%} must be."
            )
        if self._n_drawn:
            self.n = math.ceil(self._n_drawn * self._share_seen)
        if population.names.trees:
            self.true_trees = population.names.trees.described(
                self._pilot_scope(), self._observer.nodes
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
        owner, dates = self._follow_up.event_dates(subjects)
        events = np.bincount(owner, dates < np.inf)
        share = events.mean()
        # A trial that falls short is counted, unless it would then never end.
        errors = -4 if followed.stop.max() == np.inf else 2
        most = self.n * share + errors * math.sqrt(self.n * events.var())
        if self._last_event and self._last_event > most and self._follow_up.end == np.inf:
            raise InputError(
                "stop_after_events may never be reached: there are only about "
                f"{self.n * share:.0f} events. Lower it, raise n, or set end_of_study too."
            )
        self._as_sample(self._follow_up.follow(subjects, self._last_of(size)))


def _mean_at(
    spec: Spec,
    clocks: Mapping[str, Any],
    end: float,
    solve: Any,
    constants: dict[str, float],
    name: str,
) -> float:
    population = Population(spec._replace(constants=constants))
    follow_up, rng = FollowUp(population.names, clocks, end), np.random.default_rng(0)
    key, text = f"solve.{name}.mean", solve[name]["mean"]
    return mean_of(key, text, tuned(population, follow_up), follow_up, rng, SOLVED_ON, True)


def _values_as_text(part: Any) -> str:
    """Without the keys, which are no use of a column."""
    inside = part.values() if isinstance(part, Mapping) else part
    return (
        " ".join(map(_values_as_text, inside))
        if isinstance(part, Mapping | list | tuple)
        else str(part)
    )


def _constant(key: str, text: Expression | None) -> float:
    """A positive number, which may be written as arithmetic. It is infinite if it is not given."""
    node = Names(()).parse_number(key, "inf" if text is None else text)[0]
    if node.timing != Timing.CONSTANT or node.value <= 0:
        raise InputError(f"{key} must be one positive number, not {text!r}.")
    return float(node.value)
