"""The generator of any design that is written as expressions.

`Design` joins three parts: the `specification` checks the keys, the `calibration` solves and tunes
them on pilot samples, and the `sampler` draws.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError, ProtocolError
from ltrcsim.generators.design.calibration import Calibration, calibrated
from ltrcsim.generators.design.recording import Recorder
from ltrcsim.generators.design.sampler import Sampler
from ltrcsim.generators.design.specification import Enrolment, specified
from ltrcsim.generators.design.true_covariates import Bearing, bearing_on_events
from ltrcsim.generators.design.true_curves import TrueCurves
from ltrcsim.generators.design.variables import Expression
from ltrcsim.generators.outlook import Course, Question
from ltrcsim.generators.sample import Sample
from ltrcsim.survival.target import causes_of


class Design:
    """Any survival design, with its variables and its hazard written as expressions.

    An expression has arithmetic, comparisons, functions such as exp and where, and draws such as
    normal(0, 1). It never runs Python. The manual's page on designs has the whole language.

    `sample(rng)` draws one data set. `test_sample(rng)` follows `n` new subjects from time 0 or,
    with `enters=True`, from their entry, to their event or `end_of_study`.
    `true_survival(sample, times)` gives their true curves. With causes,
    `true_incidence(sample, times)` gives their true incidences.

    Parameters
    ----------
    n : int
        The number of subjects who are seen, after truncation. Or give `n_drawn`.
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
        value. The mean is over all who are drawn, but that of `censored` is over those seen.
    seen_at_visits : bool, default False
        Whether an event is known only to lie between two visits. A subject who attends none after
        entry is then not seen.
    n_drawn : int, optional
        In place of `n`: the number of subjects before truncation.

    Attributes
    ----------
    n : int
        The number of subjects in a sample. With `n_drawn`, it is the number expected to enter.
    constants : dict
        The values that `solve` found.
    true_trees : list
        The tree that the design states with split, if any.
    true_covariates : list of str
        The observed variables that the event depends on, given the others.
    planned_events : int or None
        The number of the event that ends the study.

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
        specification = specified(
            n=n,
            n_drawn=n_drawn,
            variables=variables,
            clusters=clusters,
            resample=resample,
            visits=visits,
            forms={
                "hazard": hazard,
                "cumulative_hazard": cumulative_hazard,
                "survival": survival,
                "event_time": event_time,
            },
            causes=causes,
            cause=cause,
            states=states,
            clocks={"entry": entry, "censoring": censoring, "recruitment": recruitment},
            censoring_rate=censoring_rate,
            end_of_study=end_of_study,
            stop_after_events=stop_after_events,
            observed=observed,
            measured_every=measured_every,
            seen_at_visits=seen_at_visits,
            missing=missing,
            solve=solve,
        )
        self._calibration = calibrated(specification)
        self._sampler = Sampler(self._calibration)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state if "_calibration" in state else _upgraded(state))

    @property
    def n(self) -> int:
        return self._calibration.enrolment.n

    @property
    def constants(self) -> Mapping[str, float]:
        return self._calibration.constants

    @property
    def true_trees(self) -> Sequence[dict[str, Any]]:
        return self._calibration.true_trees

    @cached_property
    @np.errstate(all="ignore")
    def _bearing(self) -> Bearing:
        return bearing_on_events(self._calibration)

    @property
    def true_covariates(self) -> list[str]:
        return self._bearing.true_covariates

    @property
    def known_only_to_the_truth(self) -> list[str]:
        """In words, what bears on the event, is unseen, and is not averaged over."""
        recorder = self._calibration.recorder
        known = list(self._bearing.behind_proxies)
        of_visits = self._calibration.population.names.of_visits
        for name in recorder.observer.moving:
            is_drawn = recorder.observer.nodes[name].inputs and name not in (*of_visits, "visit")
            if is_drawn and name in self.true_covariates:
                known.append(f"the later course of {name}")
        return known + ["the missing values"] * (recorder.missing is not None)

    @property
    def planned_events(self) -> int | None:
        return self._calibration.enrolment.last_event

    @np.errstate(all="ignore")
    def sample(self, rng: np.random.Generator) -> Sample:
        """One study's data."""
        return self._sampler.sample(rng)

    @np.errstate(all="ignore")
    def sample_as_drawn(self, rng: np.random.Generator) -> Sample:
        """The sample of the same `rng` before truncation and missing values. Dropout stays."""
        return self._sampler.sample_as_drawn(rng)

    @np.errstate(all="ignore")
    def samples_at_once(self, rngs: Sequence[np.random.Generator]) -> list[Sample]:
        """What `sample` gives for each, or nothing if this design cannot draw them as one.

        That saves a third of the time of simnph_delayed's log-rank test.
        """
        return self._sampler.samples_at_once(rngs)

    @np.errstate(all="ignore")
    def test_sample(
        self, rng: np.random.Generator, n: int | None = None, enters: bool = False
    ) -> Sample:
        """New subjects, followed from time 0. They drop out only if some would never leave.

        With `enters`, they enter as the study's subjects do, and nobody drops out.
        """
        if enters:
            return self._sampler.entering_test_sample(rng, n or self.n)
        return self._sampler.test_sample(rng, n or self.n)

    @np.errstate(all="ignore")
    def population(self, rng: np.random.Generator, n: int, intervene: str | None = None) -> Sample:
        """Subjects with no delayed entry or dropout, for true values.

        With `intervene`, each appears with both of that variable's values, and the same other
        draws.
        """
        return self._sampler.population(rng, n, intervene)

    @np.errstate(all="ignore")
    def population_mean(self, rng: np.random.Generator, n: int, truth: Mapping[str, Any]) -> float:
        """Of the expression `mean`, with the variables in `set` held at those values.

        With `intervene`, it is the difference that the second of that variable's values makes.
        """
        held = truth.get("set", {})
        if not isinstance(held, Mapping):
            raise InputError("truth.set must map variables to values, as in {treated: 1}.")
        return self._sampler.population_mean(rng, n, truth["mean"], held, truth.get("intervene"))

    @staticmethod
    def beside_the_population(config: Mapping[str, Any]) -> set[str]:
        """The keys that `population` does not depend on. n may decide when the study ends."""
        size = set() if config.get("stop_after_events") else {"n", "n_drawn"}
        clocks = set() if config.get("solve") else {"entry", "censoring", "censoring_rate"}
        return {"missing", *clocks, *size}

    @np.errstate(all="ignore")
    def is_unrelated_to_events(self, name: str) -> bool:
        """Whether no event moves when all that the variable is made from is drawn again."""
        return self._sampler.is_unrelated_to_events(name)

    @cached_property
    @np.errstate(all="ignore")
    def true_curves(self) -> TrueCurves:
        """What `true_survival` and `true_incidence` compute with. Some designs have none."""
        population = self._calibration.population
        observer = self._calibration.recorder.observer
        if population.history and population.history.has_states:
            raise ProtocolError(
                "a design with states has no true curves. Score it by log_score or ibs, or by an "
                "estimand."
            )
        return TrueCurves(population, observer, self.sample(np.random.default_rng(0)))

    @np.errstate(all="ignore")
    def true_survival(self, sample: Sample, times: np.ndarray) -> np.ndarray:
        """Each row's curve from its start on, were its observed variables to stay as they are.

        It is averaged over the draws that no observed variable depends on, such as a frailty.
        """
        times = np.asarray(times, float)
        return self.true_curves.survival(sample.hidden, sample.alive_until, times)

    @property
    def true_incidence(self) -> Callable[[Sample, np.ndarray], np.ndarray] | None:
        """As `true_survival`, of shape (rows, causes, times). It is None without causes."""
        return self._true_incidence if self._calibration.recorder.highest_cause else None

    @np.errstate(all="ignore")
    def _true_incidence(self, sample: Sample, times: np.ndarray) -> np.ndarray:
        times = np.asarray(times, float)
        n_causes = len(causes_of(sample.y))
        return self.true_curves.incidence(sample.hidden, sample.alive_until, times, n_causes)

    @np.errstate(all="ignore")
    def true_outlook(self, sample: Sample, question: Question) -> np.ndarray:
        """Some rows' survival or incidences, from any start and on any course."""
        hidden = sample.hidden.of_rows(question.rows)
        if question.course is Course.CURRENT:
            observer = self._calibration.recorder.observer
            hidden = observer.between_visits(hidden, sample.y["start"][question.rows])
        is_ahead = question.course is Course.AHEAD
        start, times = question.start, question.times
        if question.by_cause:
            n_causes = len(causes_of(sample.y))
            return self.true_curves.incidence(hidden, start, times, n_causes, is_ahead)
        return self.true_curves.survival(hidden, start, times, is_ahead)

    def states_over_time(self, sample: Sample, times: np.ndarray) -> pd.DataFrame | None:
        """How many subjects are seen in each state. They stay in one that ends the follow-up."""
        if sample.hidden.state is None:
            return None
        population = self._calibration.population
        y = sample.y

        def number_by_then(moments: np.ndarray) -> np.ndarray:
            return np.sort(moments).searchsorted(times, "right")

        counts = {}
        for code, state in enumerate(population.names.nodes["state"].words):
            if state in (population.spec.states or ()):
                stays = y[sample.hidden.state == code]
                counts[state] = number_by_then(stays["start"]) - number_by_then(stays["stop"])
            else:
                arrives = y["causes"][state] if causes_of(y) else y["event"]
                counts[state] = number_by_then(y["stop"][arrives])
        return pd.DataFrame(counts, times)


def _upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a pickle from a release in which Design held all its parts itself."""
    rest = dict(state)  # a subclass may have attributes of its own
    rest.pop("true_curves", None)  # it is found again when it is needed
    population = rest.pop("_population")
    # Its spec has the design's text in the place of the resampled columns' names.
    columns = frozenset(step.name for step in population.subject_steps if step.key == "resample")
    population.spec = population.spec._replace(columns=columns)
    share_seen = rest.pop("_share_seen")
    calibration = Calibration(
        enrolment=Enrolment(
            n=rest.pop("n"),
            n_drawn=rest.pop("_n_drawn", None),
            last_event=rest.pop("_last_event"),
            seen_at_visits=rest.pop("_seen_at_visits", False),
        ),
        population=population,
        follow_up=rest.pop("_follow_up"),
        recorder=Recorder(
            population=population,
            observer=rest.pop("_observer"),
            missing=rest.pop("_missing", None),
            highest_cause=rest.pop("_highest_cause"),
        ),
        constants=rest.pop("constants", {}),
        share_entering=share_seen,
        share_seen=share_seen,
        has_cures=rest.pop("_has_cures"),
        true_trees=rest.pop("true_trees", ()),
    )
    return rest | {"_calibration": calibration, "_sampler": Sampler(calibration)}
