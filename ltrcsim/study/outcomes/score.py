"""The one rule of all scores: who is scored, from when, and until when.

    without `given`   each test subject, from its own entry
    with `given`      those at risk then, with their covariates as they stood then

Every method is scored until the same horizon, and a curve of steps stays flat past its last event.
"""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ltrcsim.errors import NoRowsError, NotOfferedError
from ltrcsim.expressions.arithmetic import worked_out
from ltrcsim.generators.outlook import Course
from ltrcsim.models.fitted.adapters import PlugIn, as_fitted
from ltrcsim.models.fitted.interface import FittedModel
from ltrcsim.models.steps.selection import Landmark
from ltrcsim.study.methods.oracle import Oracle
from ltrcsim.study.outcomes.new_subjects import alive_until, prepared_cohort
from ltrcsim.study.outcomes.truth import TrueModel
from ltrcsim.study.trial import Trial
from ltrcsim.support.checks import require_number
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.columns import label

USUAL_SHARE = 0.9  # of the subjects, who have left by a default horizon
_TIMES = 100


class Scored(NamedTuple):
    """A model, and the test subjects that it is scored on. Each row starts when its curve does."""

    model: FittedModel
    cohort: Cohort  # `source` numbers its rows among the test set's
    horizon: float
    has_landmark: bool
    trial: Trial

    @property
    def times(self) -> np.ndarray:
        """The middles of equal steps, from the first start to the horizon."""
        first = self.cohort.y["start"].min()
        return first + (np.arange(_TIMES) + 0.5) / _TIMES * (self.horizon - first)

    def by_the_truth(self, course: Course) -> "Scored":
        """With the true curves in the model's place. `course` serves if there is no landmark."""
        for preparation in self.model.preparations:
            if preparation.other_event_time:
                raise NotOfferedError(preparation.other_event_time)
        truth = TrueModel(self.trial, Course.AHEAD if self.has_landmark else course)
        rows = replace(self.cohort, X=self._rows_in_force()[:, None], names=None)
        return self._replace(model=PlugIn(truth), cohort=rows)

    def _rows_in_force(self) -> np.ndarray:
        """A model's own, earlier landmark has joined each subject's rows into one."""
        source = self.cohort.source
        assert source is not None
        if not self.has_landmark:
            return source
        test = self.trial.test.cohort
        (in_force,) = np.nonzero(test.is_at_risk_after(self.cohort.landmark))
        of_subject = np.zeros(len(test.y), int)
        of_subject[test.subjects[in_force]] = in_force
        return of_subject[test.subjects[source]]


@dataclass
class Score:
    """What every score of predictions takes. `LogScore` describes `horizon` and `given`."""

    horizon: float | None = field(default=None, kw_only=True)
    given: float | None = field(default=None, kw_only=True)
    generator_needs: ClassVar[tuple[str, ...]] = ("test_sample",)
    needs: ClassVar[str] = "predict_survival"  # from a model, in words
    course: ClassVar[Course] = Course.AHEAD  # of the oracle's covariates, without a landmark
    is_at_the_horizon: ClassVar[bool] = False  # and not over the time until then

    def __post_init__(self) -> None:
        self.horizon = worked_out(self.horizon)
        self.given = worked_out(self.given)

    def check_parameters(self) -> None:
        if self.given is not None:
            require_number("given", self.given, 0)
        if self.horizon is not None:
            require_number("horizon", self.horizon, (self.given or 0) + 1e-12)

    @property
    def has_span(self) -> bool:
        """Whether a study is to choose its horizon, and state it."""
        return True

    @property
    def subject_matter(self) -> str:
        """What is scored, for a table's note."""
        cause = getattr(self, "cause", None)
        what = "risks" if self.is_at_the_horizon else "incidences"
        if cause is None:
            return "the risks of " if self.is_at_the_horizon else ""
        return f"the {what} of {label(cause)} in "

    def scored(self, model: Any, trial: Trial) -> Scored:
        fitted = as_fitted(model)
        landmark = self.given
        if landmark is None and (fitted.has_landmark or fitted.left_out_until):
            landmark = fitted.left_out_until
        cohort = prepared_cohort(fitted, trial.test, trial)
        y = cohort.y.copy()
        y["start"] = alive_until(cohort, trial)
        cohort = replace(cohort, y=y)
        if (y["stop"] <= y["start"]).any():
            cohort = cohort.take(y["stop"] > y["start"])
        if landmark is not None:
            cohort = _at_landmark(cohort, landmark, fitted, trial)

        horizon = self.horizon or usual_exit(fitted.prepare_training(trial.train.cohort))
        is_in_time = cohort.y["start"] < horizon
        if not is_in_time.any():
            raise NotOfferedError(f"no curve starts before the horizon, {horizon:g}.")
        if not is_in_time.all():
            cohort = cohort.take(is_in_time)
        scored = Scored(fitted, cohort, horizon, landmark is not None, trial)
        return scored.by_the_truth(self.course) if isinstance(fitted.estimator, Oracle) else scored


def _at_landmark(cohort: Cohort, landmark: float, model: FittedModel, trial: Trial) -> Cohort:
    if model.left_out_until > landmark:
        raise NotOfferedError(
            f"its curves start at {model.left_out_until:g}. Set the outcome's given to that."
        )
    if model.has_landmark and model.landmark < landmark:
        test = trial.test.cohort
        entries = test.y["start"][test.is_first]
        if ((model.landmark < entries) & (entries <= landmark)).any():
            raise NotOfferedError(
                f"it has no covariates of those who enter after its landmark, {model.landmark:g}. "
                f"Move that to {landmark:g}."
            )
    try:
        return Landmark(landmark).apply(cohort)
    except NoRowsError as error:
        raise ArithmeticError(f"no test subject is at risk at time {landmark:g}") from error


def exits(cohort: Cohort) -> np.ndarray:
    """When each subject's follow-up ends."""
    is_last = np.ones(len(cohort.y), bool)
    if not cohort.hides_subjects:
        is_last[cohort.successive[0]] = False
    return cohort.y["stop"][is_last]


def usual_exit(cohort: Cohort) -> float:
    return float(np.quantile(exits(cohort), USUAL_SHARE))
