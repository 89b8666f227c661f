"""Outcomes that read one number from a model's survival curves."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError, ProtocolError
from ltrcsim.study.trial import Trial, training_end
from ltrcsim.support.checks import require_number
from ltrcsim.support.words import suggestion
from ltrcsim.survival.columns import label
from ltrcsim.survival.kaplan_meier import median_time

_SMOOTH_POINTS, _ROWS_AT_ONCE = 2001, 500


@dataclass
class Survival:
    """The probability of surviving past a time, as the value estimate.

    It is the mean of the model's predictions for the test set's subjects, as they enter. Where one
    curve of `KaplanMeier` answers the question, it has se, lower and upper too.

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
        times = np.array([float(self.time)])
        if (fit := own_curve(model, self.at, trial)) is None:
            estimate = np.mean(model.predict_survival(subjects_at(self.at, trial), times))
        else:
            estimate = fit.table.at((band := fit.band(0, self.level)).survival, times, 1.0)[0]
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
        if (fit := own_curve(model, self.at, trial)) is not None:
            found = fit.band(0, self.level).median()
        else:
            found = (self._of_the_mean_curve(model, trial),)
        if np.isinf(found[0]):
            raise ArithmeticError("the median is not reached")
        return dict(zip(("estimate", "lower", "upper"), found, strict=False))

    def _of_the_mean_curve(self, model: Any, trial: Trial) -> float:
        end, y = getattr(model, "last_time", training_end(trial)), trial.train.y
        times = np.union1d(y["stop"][y["event"]], np.linspace(0, end, _SMOOTH_POINTS))
        times, X = times[times <= end], subjects_at(self.at, trial)
        blocks = (X[first : first + _ROWS_AT_ONCE] for first in range(0, len(X), _ROWS_AT_ONCE))
        total = sum(np.sum(model.predict_survival(block, times), axis=0) for block in blocks)
        return median_time(times, np.divide(total, len(X)))


def require_settings(at: Any) -> None:
    if not isinstance(at, dict | None):
        raise InputError("at must map covariates to values, as in {treated: 1}.")


def own_curve(model: Any, at: dict[str, Any] | None, trial: Trial) -> Any:
    """The one group's fit that answers for the covariates `at`, or None."""
    names = [*trial.train.covariate_names, *getattr(model, "covariate_names_", ())]
    for name in (name for name in at or {} if name not in names):
        raise ProtocolError(f"at names {name!r}, which is not observed. {suggestion(name, names)}")
    if (
        not hasattr(model, "fits")
        or model.by not in (None, *(at or {}))
        or model.fits[0].gaps is not None
    ):
        return None
    group = "all" if model.by is None else label((at or {})[model.by])
    if group not in model.groups_:
        raise ArithmeticError(f"there is no group {group!r}. {suggestion(group, model.groups_)}")
    return model.fits[model.groups_.index(group)]


def subjects_at(at: dict[str, Any] | None, trial: Trial) -> Any:
    """The test set's subjects as they enter, with some covariates set."""
    X, names = trial.test.X[trial.test.cohort.is_first].copy(), trial.train.covariate_names
    for name, value in (at or {}).items():
        if name not in names:
            raise ProtocolError(f"at names {name!r}, which a step derives. Set what it comes from.")
        if isinstance(X, pd.DataFrame):
            X.loc[:, name] = value
        else:
            X[:, names.index(name)] = value
    return X
