"""Outcomes that read a model's cumulative incidences."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ltrcsim.errors import InputError, NotOfferedError, ProtocolError
from ltrcsim.models.fitted.adapters import as_fitted, not_offered
from ltrcsim.models.fitted.interface import FittedModel
from ltrcsim.study.outcomes.new_subjects import (
    checked_settings,
    require_settings,
    subjects_at,
)
from ltrcsim.study.outcomes.prediction import IntegratedSquaredError
from ltrcsim.study.outcomes.score import Scored
from ltrcsim.study.trial import Trial
from ltrcsim.support.checks import require_number
from ltrcsim.support.words import quoted
from ltrcsim.survival.causes import cause_number
from ltrcsim.survival.columns import label
from ltrcsim.survival.target import causes_of


@dataclass
class Incidence:
    """A cause's cumulative incidence by a time, as the value estimate.

    It is the mean of the model's predictions for new subjects at time 0.
    `AalenJohansen` also gives se, lower and upper, where one of its curves answers the question.

    Parameters
    ----------
    cause : str or number
        The cause.
    time, at, level
        As in `Survival`.
    """

    cause: Any
    time: float
    at: dict[str, Any] | None = None
    level: float = 0.95
    model_needs = ("predict_incidence", "causes_")
    generator_needs = ("test_sample",)

    def check_parameters(self) -> None:
        require_number("time", self.time, 0)
        require_settings(self.at)

    def __call__(self, model: Any, trial: Trial) -> dict[str, float]:
        model, times = as_fitted(model), np.array([float(self.time)])
        k = column_of(self.cause, model, trial)
        at = checked_settings(self.at, model, trial)
        fit = model.group_curve(at)
        if fit is None:
            subjects = subjects_at(at, model, trial)
            predicted = model.followed_incidence(subjects.X, times, model.condition)
            return {"estimate": subjects.share @ predicted[:, k, 0]}
        if fit.table.is_open_ended and self.time > fit.table.follow_up[1]:
            raise ArithmeticError(f"follow-up ends before time {self.time:g}")
        band = fit.band(k, self.level)  # of 1 less the incidence
        curves = {
            "estimate": fit.table.incidence[k],
            "se": fit.errors[k],
            "lower": 1 - band.upper,
            "upper": 1 - band.lower,
        }
        return {name: fit.table.at(curve, times)[0] for name, curve in curves.items()}


@dataclass
class IncidenceError(IntegratedSquaredError):
    """The squared distance of a model's incidence curves from the true ones.

    It is averaged over the causes, and then as `IntegratedSquaredError` is.

    Parameters
    ----------
    cause : str or number, optional
        Only this cause. `FineGray` can be measured only so.
    hold_flat, horizon, given
        As in `IntegratedSquaredError`.
    """

    cause: Any = None
    generator_needs = ("test_sample", "true_incidence")
    needs = "predict_incidence and causes_"

    def __call__(self, model: Any, trial: Trial) -> float:
        scored, truth = self._beside_the_truth(model, trial)
        chosen = causes_of(trial.test.y) if self.cause is None else [self.cause]

        def incidences(side: Scored) -> np.ndarray:
            columns = [column_of(cause, side.model, trial) for cause in chosen]
            start = side.cohort.y["start"].copy()
            return side.model.incidence(side.cohort.X, scored.times, start)[:, columns]

        squares = (incidences(scored) - incidences(truth)) ** 2
        return self._mean_over_time(squares.mean(axis=1), scored)


def column_of(cause: Any, model: FittedModel, trial: Trial) -> int:
    try:
        cause_number(cause, causes_of(trial.train.y))
    except InputError as error:
        raise ProtocolError(str(error)) from error
    own = model.causes
    if own is None:
        raise not_offered("predict_incidence and causes_", model.estimator)
    if label(cause) not in own:
        raise NotOfferedError(f"the model gives the incidence only of {quoted(own)}.")
    return own.index(label(cause))
