"""Outcomes that read a model's cumulative incidences."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ltrcsim.errors import InputError, NotOfferedError, ProtocolError
from ltrcsim.models.fitted.adapters import as_fitted
from ltrcsim.models.fitted.interface import FittedModel
from ltrcsim.study.outcomes.new_subjects import (
    alive_until,
    checked_settings,
    require_settings,
    subjects_at,
)
from ltrcsim.study.outcomes.prediction import IntegratedSquaredError
from ltrcsim.study.trial import Trial
from ltrcsim.support.checks import require_number
from ltrcsim.support.words import quoted
from ltrcsim.survival.causes import cause_number
from ltrcsim.survival.columns import label
from ltrcsim.survival.target import causes_of


@dataclass
class Incidence:
    """A cause's cumulative incidence by a time, as the value estimate.

    It is the mean of the model's predictions for the test set's subjects, as they enter.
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
        k = _column_of(self.cause, model, trial)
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

    It is averaged over the test set's subjects, the times from 0 to a horizon, and the causes.

    Parameters
    ----------
    horizon : float, optional
        The default is the time by which 90% of the design's rows have left.
    cause : str or number, optional
        Only this cause. `FineGray` can be measured only so.
    hold_flat : bool, default False
        Whether to go on past the end of a trial's training data, where step curves stay flat.
    """

    cause: Any = None
    model_needs = ("predict_incidence", "causes_")
    generator_needs = ("test_sample", "true_incidence")
    _name = "incidence ISE"

    def __call__(self, model: Any, trial: Trial) -> float:
        model = as_fitted(model)
        subjects, times = self._subjects_and_times(model, trial)
        causes = causes_of(trial.test.y)
        chosen = causes if self.cause is None else [label(self.cause)]
        columns = [_column_of(cause, model, trial) for cause in chosen]
        predicted = model.incidence(subjects.X, times, alive_until(subjects, trial))
        true_incidence = trial.generator.true_incidence
        truth = self._true_curves(true_incidence, subjects, trial, times)
        if model.left_out_until:
            # F(t | event-free at s) = (F(t) - F(s)) / S(s)
            before = self._true_curves(
                true_incidence, subjects, trial, np.array([model.left_out_until])
            )
            truth = (truth - before) / (1 - before.sum(axis=1, keepdims=True))
        errors = predicted[:, columns] - truth[:, list(map(causes.index, chosen))]
        return self._mean_square(errors, subjects)


def _column_of(cause: Any, model: FittedModel, trial: Trial) -> int:
    try:
        cause_number(cause, causes_of(trial.train.y))
    except InputError as error:
        raise ProtocolError(str(error)) from error
    if label(cause) not in (own := model.causes or []):
        raise NotOfferedError(f"the model gives the incidence only of {quoted(own)}.")
    return own.index(label(cause))
