"""A model's accuracy on rows that it was not fitted to: in folds, or in a new cohort."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, ndtr, stdtrit

from ltrcsim.errors import InputError, LtrcsimWarning
from ltrcsim.models.core import clone
from ltrcsim.models.core.folds import random_folds, spread_counts
from ltrcsim.models.fitted.adapters import as_fitted
from ltrcsim.models.scores.log_score import predicted_rates
from ltrcsim.survival.brier import BrierScorer, require_covered, usual_times
from ltrcsim.survival.causes import of_cause
from ltrcsim.survival.censoring import Censoring
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.concordance import concordance
from ltrcsim.survival.curves import RowCurves
from ltrcsim.survival.gains import effective_events, gains_of
from ltrcsim.survival.subjects import (
    are_counts,
    events_after_gaps,
    joined,
    subject_weights,
)
from ltrcsim.survival.target import as_rows, has_intervals

SCORES = ["log_score", "ibs", "concordance"]
LOG_SCORE_IN_WORDS = (
    "A higher log score is better, and 0 is that of a model with no covariates. It measures "
    "prediction, and is no test of an effect: a hazard ratio of 2 between equal groups scores "
    "about 0.05."
)
_MOST_CELLS, _FEWEST_TIMES, _BOOTSTRAP_TIMES = 10**7, 200, 60
_RISK_GROUPS, _MOST_DISTINCT_RISKS = 5, 10


@dataclass(frozen=True, eq=False)
class ScoredCohort(Cohort):
    """A cohort whose `robust` is known, with how it is to be scored."""

    ibs_to_end: bool = False  # whether the IBS goes on past the usual times
    has_competition: bool = False  # survival from one cause alone is then not observed: no IBS
    events_recur: bool = False  # in the model, which then has no survival: no IBS

    @property
    def lacks_survival(self) -> bool:
        return self.has_competition or self.events_recur

    @property
    def scores(self) -> list[str]:
        if has_intervals(self.y):  # the other two need to know who is event-free at each time
            return ["log_score"]
        has_ibs = not (self.lacks_survival or events_after_gaps(self.rows, self.subjects))
        return [name for name in SCORES if name != "ibs" or has_ibs]

    @cached_property
    def censoring(self) -> Censoring:
        robust = bool(self.is_sampled) or not are_counts(self.rows.weight)
        return Censoring.of(self.rows, self.subjects, self.X, robust)

    def ibs_times(self, end: float, censoring: Censoring | None = None) -> np.ndarray:
        """A fold is given the `censoring` of its whole cohort."""
        rows = joined(self.rows, self.subjects)[0]
        times = usual_times(rows, end, 1) if self.ibs_to_end else usual_times(rows, end)
        return times[times < (censoring or self.censoring).end]

    @property
    def copies(self) -> np.ndarray:
        """How many rows each stands for."""
        has_counts = not self.is_sampled and are_counts(self.rows.weight)
        return self.rows.weight if has_counts else np.ones(len(self.y))

    def require_subjects(self) -> None:
        self.require_joined("Each would be scored as a subject of its own.")

    def for_cause(self, cause: str | None, model: Any) -> Self:
        """What this model of that cause is fitted to."""
        if cause is None:
            return self
        y = self.y if model.takes_causes else of_cause(self.y, cause)
        return replace(self, y=y, has_competition=True)

    def as_scored(self, model: Any) -> tuple[Self, np.ndarray]:
        """The rows that the model's `hazard_model` is scored on, and the source of each."""
        if (scored := model.scored_rows(self)) is None:
            return self, np.arange(len(self.y))
        cohort = replace(self, subject=self.subjects, groups=self.units).take(scored.source)
        return replace(cohort, y=scored.y, weight=cohort.rows.weight * scored.share), scored.source

    def weighed(self, weight: np.ndarray) -> Self:
        """The rows that keep some weight."""
        return (self if self.weight is None else replace(self, weight=weight)).take(weight > 0)


def cross_validate(model: Any, cohort: ScoredCohort, n_folds: int, seed: int) -> pd.DataFrame:
    """Each held-out fold's rows, events and scores: NaN where a score is undefined."""
    cohort.require_subjects()
    start = model.given_ if model.__sklearn_is_fitted__() else None
    model, found, faults = clone(model), [], []
    if model.cuts_follow_up and start is not None:
        model.set_params(given=start)  # or each fold would choose its own
    if "reference" in model.get_params():
        model.set_params(reference=None)  # it changes no prediction, and a fold may lack it
    with warnings.catch_warnings(action="ignore", category=LtrcsimWarning):
        scored, source = cohort.as_scored(model)
        share = scored.rows.weight / cohort.rows.weight[source]
        for fold, held_out in enumerate(_held_out_weights(cohort, n_folds, seed), 1):
            kept = cohort.rows.weight - held_out
            weight = held_out[source] * share
            test = scored.weighed(weight)
            scores = [np.nan] * len(SCORES)
            try:
                fitted = clone(model).fit_cohort(cohort.weighed(kept)).hazard_model
                if scored.y["event"][scored.y["stop"] <= fitted.last_time].any():
                    gains = gains_of(scored, fitted.last_time)  # a fold has too few events
                    rates = predicted_rates(as_fitted(fitted), test.X, gains)
                    scores[0] = gains.held_out_score(rates, weight, kept[source] * share)
                if not scored.lacks_survival:
                    scores[1] = _model_ibs(fitted, test, scored.censoring.for_rows(weight > 0))
                scores[2] = fitted.score(test.X, test.y, test.weight)
            except InputError as error:  # a fold may lack a stratum, or a rare cause's events
                faults.append(error)
            n_rows = int(cohort.weighed(held_out).copies.sum())
            events = test.take(test.y["event"])  # these have their whole weight
            found.append((fold, n_rows, int(events.copies.sum()) if len(events.y) else 0, *scores))
    if len(faults) == len(found):
        raise faults[0]
    return pd.DataFrame(found, columns=["fold", "rows", "events", *SCORES]).filter(
        ["fold", "rows", "events", *cohort.scores]
    )


def comparison_table(folds: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Each method's mean scores, and its gap from the best log score with a margin for chance.

    The margin is by Student's t, as there are few folds. Any of the methods could have come first
    by luck, so the 5% is divided among them.
    """
    table = pd.DataFrame({name: own.filter(SCORES).mean() for name, own in folds.items()}).T
    table = table.sort_values("log_score", ascending=False).rename_axis("method")
    scores = pd.DataFrame({name: folds[name]["log_score"] for name in table.index})
    gaps = scores.rsub(scores.iloc[:, 0], axis=0)
    table = table.assign(behind_best=gaps.mean(), se=gaps.sem())
    table["margin"] = gaps.sem() * stdtrit(gaps.count() - 1, 1 - 0.05 / len(table))
    return table.filter(["log_score", "behind_best", "se", *SCORES[1:], "margin"]).reset_index()


def _held_out_weights(cohort: ScoredCohort, n_folds: int, seed: int) -> Iterator[np.ndarray]:
    """For each fold, how much of each row's weight it holds."""
    weight = cohort.rows.weight
    if cohort.robust or (parts := spread_counts(weight, n_folds, cohort.groups, seed)) is None:
        for folds in random_folds(len(weight), n_folds, cohort.groups, seed):
            yield from weight * folds.held_out
    else:
        row, count, fold = parts
        yield from (np.bincount(row, count * (fold == k), len(weight)) for k in np.unique(fold))


def _model_ibs(model: Any, cohort: ScoredCohort, censoring: Censoring) -> float:
    most = max(_MOST_CELLS // len(cohort.y), _FEWEST_TIMES)
    times = _thinned(cohort.ibs_times(model.last_time, censoring), most)
    return _ibs(cohort, model.predict_curves(cohort.X, cohort.y["start"]), times, censoring)


def _thinned(times: np.ndarray, most: int) -> np.ndarray:
    """The times, or some of them if they would cost too much.

    Those are evenly spaced, as the IBS is a mean over time. Quantiles would let one or two of the
    youngest and oldest stand for many years of age.
    """
    if len(times) <= most:
        return times
    return np.unique(times[times.searchsorted(np.linspace(times[0], times[-1], most))])


def _ibs(cohort: ScoredCohort, curves: Any, times: np.ndarray, censoring: Censoring) -> float:
    try:
        if isinstance(curves, RowCurves):
            if curves.refusal:
                return np.nan
            require_covered(as_rows(cohort.y), curves.first_entry)
        scorer = BrierScorer(cohort.y, times, cohort.subject, cohort.weight, censoring=censoring)
        return scorer.integrated(curves)
    except InputError:
        return np.nan


def scores_with_intervals(
    model: Any, whole: ScoredCohort, n_samples: int, seed: int
) -> pd.DataFrame:
    """Each score with its 95% percentile interval, from bootstrap samples of the subjects."""
    cohort, source = whole.as_scored(model)
    model = model.hazard_model
    share = cohort.rows.weight / whole.rows.weight[source]
    scorers = [_log_scorer(model, cohort)]
    if not has_intervals(cohort.y):
        scorers += [_ibs_scorer(model, cohort), _concordance_scorer(model, cohort)]
    samples = []
    with warnings.catch_warnings(action="ignore", category=LtrcsimWarning):
        for weight in resampled_weights(whole, n_samples, seed):
            samples.append([scorer.of_sample(weight[source] * share) for scorer in scorers])
    lower, upper = percentiles(np.array(samples), _tail(cohort))
    table = pd.DataFrame(
        {
            "score": SCORES[: len(scorers)],
            "value": [scorer.value for scorer in scorers],
            "lower": lower,
            "upper": upper,
        }
    )
    return table[table["score"].isin(cohort.scores)]


class _Scorer(NamedTuple):
    value: float  # of the cohort
    of_sample: Callable[[np.ndarray], float]  # from a bootstrap sample's weights


def _log_scorer(model: Any, cohort: ScoredCohort) -> _Scorer:
    gains = gains_of(cohort, model.last_time)
    rates = predicted_rates(as_fitted(model), cohort.X, gains)

    def of_sample(weight: np.ndarray) -> float:
        # A sample strays from the cohort as that does from the truth, so chance counts twice.
        return gains.score(rates, weight) + gains.optimism

    return _Scorer(gains.score(rates, cohort.rows.weight), of_sample)


def _ibs_scorer(model: Any, cohort: ScoredCohort) -> _Scorer:
    """The samples' IBS is taken at fewer times, and moved by what that changes in the cohort's."""
    if cohort.lacks_survival:
        return _Scorer(np.nan, lambda weight: np.nan)
    censoring = cohort.censoring
    ibs = _model_ibs(model, cohort, censoring)
    times = _thinned(cohort.ibs_times(model.last_time), _BOOTSTRAP_TIMES)
    with warnings.catch_warnings(action="ignore", category=LtrcsimWarning):
        curves = model.predict_curves(cohort.X, cohort.y["start"]).survival(times)
    shift = ibs - _ibs(cohort, curves, times, censoring)

    def of_sample(weight: np.ndarray) -> float:
        # With one curve for all, the scorer fits it to the sample itself.
        refitted = censoring if censoring.is_alike_for_all else censoring.refitted(weight)
        return _ibs(replace(cohort, weight=weight), curves, times, refitted) + shift

    return _Scorer(ibs, of_sample)


def _concordance_scorer(model: Any, cohort: ScoredCohort) -> _Scorer:
    value = model.score(cohort.X, cohort.y, cohort.weight)
    with warnings.catch_warnings(action="ignore", category=LtrcsimWarning):
        risk = model.predict(cohort.X)
        strata = model.strata_of(cohort.X)
    return _Scorer(value, lambda weight: concordance(cohort.y, risk, weight, strata=strata))


def _tail(cohort: Cohort) -> float:
    """The share of the samples to leave out on each side of a 95% interval.

    Plain percentiles take the spread as known, as a z interval does. These are as wide as Student's
    t would be, with n the effective number of subjects or clusters that have an event.
    """
    events = np.bincount(cohort.units, cohort.rows.weight * cohort.rows.event)
    n = max(effective_events(events, cohort.is_sampled), 2)
    return float(ndtr(stdtrit(n - 1, 0.025) * np.sqrt(n / (n - 1))))


def percentiles(samples: np.ndarray, tail: float = 0.025) -> np.ndarray:
    """numpy's usual rule gives too short an interval where the samples are few."""
    with warnings.catch_warnings(action="ignore"):  # a score may be undefined in all of them
        return np.nanquantile(samples, [tail, 1 - tail], axis=0, method="weibull")


def resampled_weights(cohort: Cohort, n_samples: int, seed: int) -> Iterator[np.ndarray]:
    rng, weight, unit = np.random.default_rng(seed), cohort.rows.weight, cohort.units
    copies = subject_weights(weight, unit) if are_counts(weight) and not cohort.robust else None
    copies = np.ones(unit.max() + 1) if copies is None else copies
    for _ in range(n_samples):
        drawn = rng.multinomial(int(copies.sum()), copies / copies.sum())
        yield weight * (drawn / copies)[unit]


def calibration(model: Any, cohort: ScoredCohort) -> pd.DataFrame:
    """Observed and expected events by group of predicted risk, and then in all.

    A row expects the hazard that it accrues while it is under observation, so delayed entry needs
    no correction. Follow-up beyond the model's own is left out.
    """
    mean_weight = cohort.rows.weight[cohort.y["start"] < model.last_time].mean()
    copies = cohort.copies
    cohort, source = cohort.as_scored(model)
    model = model.hazard_model
    copies = copies[source][cohort.y["start"] < model.last_time]
    cohort = cohort.until(model.last_time)
    rows = cohort.rows
    weight = rows.weight / mean_weight if cohort.is_sampled else rows.weight
    observed, expected = weight * rows.event, weight * model.expected_events(cohort.X, rows)
    group = _risk_groups(model.predict(cohort.X), weight * (rows.stop - rows.start))
    members = {str(k + 1): group == k for k in range(group.max() + 1)} | {"all": group >= 0}
    table = []
    for name, own in members.items():
        subject = cohort.units[own] if cohort.robust else None
        n_subjects = int(pd.Series(copies[own]).groupby(cohort.subjects[own]).max().sum())
        table.append((name, n_subjects, *_ratio(observed[own], expected[own], subject)))
    columns = ["group", "subjects", "observed", "expected", "ratio", "lower", "upper"]
    return pd.DataFrame(table, columns=columns)


def _risk_groups(risk: np.ndarray, time_at_risk: np.ndarray) -> np.ndarray:
    """One group for each distinct risk if there are few, and else fifths of the time at risk."""
    if len(edges := np.unique(risk)) > _MOST_DISTINCT_RISKS:
        shares = np.arange(1, _RISK_GROUPS + 1) / _RISK_GROUPS
        edges = np.unique(np.quantile(risk, shares, weights=time_at_risk, method="inverted_cdf"))
    return edges.searchsorted(risk).clip(max=len(edges) - 1)


def _ratio(
    observed: np.ndarray, expected: np.ndarray, subject: np.ndarray | None
) -> tuple[float, ...]:
    """The exact Poisson interval, widened by the spread between subjects if they are given."""
    events, mean, dispersion = observed.sum(), expected.sum(), 1.0
    if mean == 0:
        return events, mean, np.nan, np.nan, np.nan
    if subject is not None and events > 0:
        residuals = np.bincount(subject, observed - expected * events / mean)
        dispersion = max(residuals @ residuals / events, 1.0)
    lower = gammaincinv(events / dispersion, 0.025) if events else 0.0
    upper = gammaincinv(events / dispersion + 1, 0.975)
    return events, mean, events / mean, lower * dispersion / mean, upper * dispersion / mean
