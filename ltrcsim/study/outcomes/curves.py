"""Outcomes that read one number from a model's survival curves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ltrcsim.models.fitted.adapters import as_fitted
from ltrcsim.models.fitted.interface import FittedModel
from ltrcsim.study.outcomes.new_subjects import (
    Averaged,
    checked_settings,
    require_settings,
    subjects_at,
)
from ltrcsim.study.trial import Trial, training_end
from ltrcsim.support.checks import require_number
from ltrcsim.survival.cohort import rows_of_table
from ltrcsim.survival.kaplan_meier import median_time

_SMOOTH_POINTS, _ROWS_AT_ONCE = 2001, 500


@dataclass
class Survival:
    """The probability of surviving past a time, as the value estimate.

    It is the mean of the model's predictions for new subjects at time 0. After
    steps, they are those whom the steps leave. Where one curve of `KaplanMeier` answers the
    question, it has se, lower and upper too.

    Parameters
    ----------
    time : float
        The time.
    at : dict, optional
        Covariates to set for every subject, such as {"treated": 1}.
    level : float, default 0.95
        That of the interval.
    """

    time: float
    at: dict[str, Any] | None = None
    level: float = 0.95
    model_needs = ("predict_survival",)
    generator_needs = ("test_sample",)

    def check_parameters(self) -> None:
        require_number("time", self.time, 0)
        require_settings(self.at)

    def __call__(self, model: Any, trial: Trial) -> dict[str, float]:
        model, times = as_fitted(model), np.array([float(self.time)])
        at = checked_settings(self.at, model, trial)
        fit = model.group_curve(at)
        if fit is None:
            estimate = _mean_curve(model, subjects_at(at, model, trial), times)[0]
        else:
            band = fit.band(0, self.level)
            estimate = fit.table.at(band.survival, times, 1.0)[0]
        is_past = fit and fit.table.is_open_ended and self.time > fit.table.follow_up[1]
        if is_past or np.isnan(estimate):
            raise ArithmeticError(f"follow-up ends before time {self.time:g}")
        if fit is None:
            return {"estimate": estimate}
        lower, upper = (fit.table.at(end, times, 1.0)[0] for end in band[2:])
        se = fit.table.at(fit.errors[0], times)[0]
        return {"estimate": estimate, "se": se, "lower": lower, "upper": upper}


@dataclass
class Median:
    """The first time at which survival is at most 1/2, as the value estimate.

    The curve is that of `Survival`. One of `KaplanMeier` gives lower and upper too.

    Parameters
    ----------
    at, level
        As in `Survival`.
    """

    at: dict[str, Any] | None = None
    level: float = 0.95
    model_needs = ("predict_survival",)
    generator_needs = ("test_sample",)

    def check_parameters(self) -> None:
        require_settings(self.at)

    def __call__(self, model: Any, trial: Trial) -> dict[str, float]:
        model = as_fitted(model)
        at = checked_settings(self.at, model, trial)
        fit = model.group_curve(at)
        if fit is not None:
            found = fit.band(0, self.level).median()
        else:
            found = (_median_of_the_mean_curve(model, at, trial),)
        if np.isinf(found[0]):
            raise ArithmeticError("the median is not reached")
        return dict(zip(("estimate", "lower", "upper"), found, strict=False))


def _median_of_the_mean_curve(model: FittedModel, at: dict[str, Any], trial: Trial) -> float:
    y = trial.train.y
    end = model.last_time if model.last_time < np.inf else training_end(trial)
    steps = np.union1d(y["stop"][y["event"]], model.event_times)
    times = np.union1d(steps[steps <= end], np.linspace(0, end, _SMOOTH_POINTS))
    return median_time(times, _mean_curve(model, subjects_at(at, model, trial), times))


def _mean_curve(model: FittedModel, subjects: Averaged, times: np.ndarray) -> np.ndarray:
    mean = np.zeros(len(times))
    for first in range(0, len(subjects.share), _ROWS_AT_ONCE):
        block = slice(first, first + _ROWS_AT_ONCE)
        X = rows_of_table(subjects.X, block)
        mean += subjects.share[block] @ model.followed_survival(X, times, model.condition)
    return mean
