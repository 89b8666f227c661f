"""Outcomes that score a model's predictions for new subjects over a span of time."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from ltrcsim.generators.outlook import Course
from ltrcsim.models.fitted.adapters import as_fitted, not_offered
from ltrcsim.models.fitted.interface import FittedModel, Table
from ltrcsim.models.scores.log_score import cohort_log_score
from ltrcsim.study.methods.oracle import Oracle
from ltrcsim.study.outcomes.new_subjects import (
    alive_until,
    first_rows,
    prepared_cohort,
    scored_until,
)
from ltrcsim.study.outcomes.score import Score, Scored
from ltrcsim.study.trial import Trial, new_brier_scorer
from ltrcsim.support.checks import require_choice
from ltrcsim.survival.brier import RULES, BrierScorer
from ltrcsim.survival.causes import any_cause
from ltrcsim.survival.censoring import Censoring
from ltrcsim.survival.cohort import Cohort, rows_of_table
from ltrcsim.survival.concordance import concordance
from ltrcsim.survival.curves import RowCurves
from ltrcsim.survival.subjects import joined
from ltrcsim.survival.target import causes_of, coded_target
from ltrcsim.survival.time_bins import time_within

_PERIODS = 40


@dataclass
class IntegratedBrier(Score):
    """The Brier score of new subjects, averaged over time.

    Parameters
    ----------
    conditional : bool, default False
        Under the rule "ipred", whether each curve starts from its test row's `given` time. Under
        the other, it always does.
    rule : {"observed", "ipred"}, default "observed"
        "ipred" is Fu and Simonoff's, which goes on to the test set's last exit. It applies only
        without `horizon` and `given`.
    horizon, given
        As in `LogScore`.
    """

    conditional: bool = False
    rule: str = "observed"

    def check_parameters(self) -> None:
        super().check_parameters()
        require_choice("rule", self.rule, *RULES)

    @property
    def has_span(self) -> bool:
        return self.rule != "ipred" or self.horizon is not None or self.given is not None

    @property
    def note(self) -> str:
        """A study puts the span in its place, if there is one."""
        return (
            "The IBS is by Fu and Simonoff's rule: it runs to each test set's last exit. That is "
            "often far past the training data, and so favours a model that extrapolates."
        )

    def __call__(self, model: Any, trial: Trial) -> float:
        if not self.has_span:
            return self._as_ipred(as_fitted(model), trial)
        scored = self.scored(model, trial)
        scored.cohort.require_steady_weights("The Brier score")
        rows, first = joined(scored.cohort.rows, scored.cohort.subjects)
        subjects, times = scored.cohort.take(first), scored.times
        survival = scored.model.survival(subjects.X, times, rows.start)

        # Steps, and a generator of the user's, may censor the test set.
        censoring = None
        is_complete = bool(((rows.event > 0) | (rows.stop >= scored.horizon)).all())
        if not is_complete:
            assert subjects.source is not None
            covariates = rows_of_table(trial.test.X, subjects.source)
            censoring = Censoring.of(rows, None, covariates, robust=subjects.weight is not None)
        y = coded_target(rows.start, rows.stop, rows.event, [])
        scorer = BrierScorer(
            y, times, None, subjects.weight, censoring=censoring, is_complete=is_complete
        )
        return float(np.nanmean(scorer.at_each_time(survival)))

    def _as_ipred(self, model: FittedModel, trial: Trial) -> float:
        test = trial.test
        if model.changes_cohorts or model.left_out_until or isinstance(model.estimator, Oracle):
            return self._as_ipred_after_steps(model, trial)
        given = test.alive_until if self.conditional else test.y["start"].copy()
        survival = _survival(model, test.X, test.y, given)
        if isinstance(trial, Trial):
            return trial.brier_scorer(self.rule).integrated(survival)
        return new_brier_scorer(trial, self.rule).integrated(survival)  # a plug-in's stand-in

    def _as_ipred_after_steps(self, model: FittedModel, trial: Trial) -> float:
        test = prepared_cohort(model, trial.test, trial)
        test.require_steady_weights("The Brier score")
        given = alive_until(test, trial) if self.conditional else test.y["start"].copy()
        end = scored_until(model, trial)
        scorer = BrierScorer(test.y, None, test.subject, test.weight, self.rule, end)
        if isinstance(model.estimator, Oracle):  # it knows until when each was alive
            given = alive_until(test, trial)
            model, test, *_ = Scored(model, test, end, False, trial).by_the_truth(self.course)
        return scorer.integrated(_survival(model, test.X, test.y, given))


@dataclass
class IntegratedSquaredError(Score):
    """The squared distance of a model's curves from the true ones.

    At each time it is averaged over the subjects who have entered, and then over time. Without a
    landmark, a true curve holds the covariates at their first values. With one, they move on.

    Parameters
    ----------
    hold_flat : bool, default False
        Whether the horizon may lie past the end of the design's follow-up.
    horizon, given
        As in `LogScore`.
    """

    horizon: float | None = None
    hold_flat: bool = field(default=False, kw_only=True)
    generator_needs = ("test_sample", "true_survival")
    course = Course.HELD

    def __call__(self, model: Any, trial: Trial) -> float:
        scored, truth = self._beside_the_truth(model, trial)
        predicted, true = (
            side.model.survival(side.cohort.X, scored.times, side.cohort.y["start"].copy())
            for side in (scored, truth)
        )
        return self._mean_over_time((predicted - true) ** 2, scored)

    def _beside_the_truth(self, model: Any, trial: Trial) -> tuple[Scored, Scored]:
        scored = self.scored(model, trial)
        scored = scored._replace(cohort=first_rows(scored.cohort))
        return scored, scored.by_the_truth(self.course)

    @staticmethod
    def _mean_over_time(squares: np.ndarray, scored: Scored) -> float:
        """`squares` has the shape (subjects, times)."""
        rows = scored.cohort.rows
        weight = rows.weight[:, None] * (rows.start[:, None] < scored.times)
        return float(np.average(squares, axis=0, weights=weight).mean())


@dataclass
class LogScore(Score):
    """The `log_score` of new subjects: the gain in log likelihood for each event.

    Parameters
    ----------
    horizon : float, optional
        The last time that is scored. A study fills in one for all its settings: the earliest time
        by which 90% of any setting's subjects have left.
    given : float, optional
        Score those who are at risk at this time, from their covariates as they stood then. By
        default each subject is scored from its entry.
    """

    higher_is_better = True
    needs = "predict_cumulative_hazard, predict_survival or, with causes, predict_incidence"
    course = Course.CURRENT

    def __call__(self, model: Any, trial: Trial) -> float:
        scored = self.scored(model, trial)
        test = scored.cohort.until(scored.horizon)
        if causes_of(test.y) and scored.model.causes is None:
            raise not_offered("predict_incidence and causes_", scored.model.estimator)
        return cohort_log_score(scored.model, Cohort(test.X, test.y, test.weight), scored.horizon)


@dataclass
class Concordance(Score):
    """The `concordance` of new subjects: the share of pairs that a model puts in the right order.

    A model with no `predict`, or with strata, is ranked by the area under each curve. The oracle
    ranks by the true hazard at the time of each event.

    Parameters
    ----------
    horizon, given
        As in `LogScore`.
    """

    higher_is_better = True
    needs: ClassVar[str] = "predict or predict_survival"
    course = Course.CURRENT

    def __call__(self, model: Any, trial: Trial) -> float:
        is_oracle = isinstance(as_fitted(model).estimator, Oracle)
        scored = self.scored(model, trial)
        model = scored.model
        test = scored.cohort.until(scored.horizon)
        y = any_cause(test.y)
        if is_oracle:
            return _by_current_hazards(model, replace(test, y=y))
        if model.has_risk and not causes_of(test.y) and model.strata(test.X) is None:
            return concordance(y, model.risk(test.X), test.weight)
        area = model.survival(test.X, scored.times, y["start"].min()).sum(axis=1)
        return concordance(y, -area, test.weight)


def _by_current_hazards(model: FittedModel, test: Cohort) -> float:
    """Cut the rows into short periods, and rank each piece by its hazard in that period."""
    rows = test.rows
    edges = np.linspace(rows.start.min(), rows.stop.max(), _PERIODS + 1)
    hazard = np.diff(model.cumulative_hazard(test.X, edges))
    row, period = np.nonzero(time_within(rows.start, rows.stop, edges))
    start = np.maximum(rows.start[row], edges[period])
    stop = np.minimum(rows.stop[row], edges[period + 1])
    y = coded_target(start, stop, rows.event[row] * (stop == rows.stop[row]), [])
    # Rounding errors must not break the ties between subjects who are alike.
    risk = hazard[row, period].astype(np.float32)
    return concordance(y, risk, rows.weight[row])


def _survival(
    model: FittedModel, X: Table, y: np.ndarray, given: np.ndarray
) -> RowCurves | np.ndarray:
    """In either form that the Brier score takes."""
    curves = model.curves(X, given)
    return model.survival(X, np.unique(y["stop"]), given) if curves is None else curves
