"""Outcomes that read a model's cumulative incidences."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ltrcsim.errors import InputError, NotOfferedError, ProtocolError
from ltrcsim.study.outcomes.curves import own_curve, require_settings, subjects_at
from ltrcsim.study.outcomes.prediction import IntegratedSquaredError
from ltrcsim.study.trial import Trial
from ltrcsim.support.checks import require_number
from ltrcsim.support.switches import HOLDING_FLAT, switched_on
from ltrcsim.support.words import quoted
from ltrcsim.survival.causes import cause_number
from ltrcsim.survival.columns import label
from ltrcsim.survival.target import causes_of


@dataclass
class Incidence:
    """A cause's cumulative incidence by a time, as the values estimate and, if there is one, se.

    It is the mean of the model's predictions for the test set's subjects, as they enter.
    `AalenJohansen` also gives its standard error, where one of its curves answers the question.

    Parameters
    ----------
    cause : str or number
        The cause.
    time, at
        As in `Survival`.
    """

    cause: Any
    time: float
    at: dict[str, Any] | None = None
    model_needs = ("predict_incidence", "causes_")
    generator_needs = ("test_sample",)

    def check_parameters(self) -> None:
        require_number("time", self.time, 0)
        require_settings(self.at)

    def __call__(self, model: Any, trial: Trial) -> dict[str, float]:
        k, times = _column_of(self.cause, model, trial), np.array([float(self.time)])
        if (fit := own_curve(model, self.at, trial)) is not None:
            if fit.table.is_open_ended and self.time > fit.table.follow_up[1]:
                raise ArithmeticError(f"follow-up ends before time {self.time:g}")
            curves = {"estimate": fit.table.incidence[k], "se": fit.errors[k]}
            return {name: fit.table.at(curve, times)[0] for name, curve in curves.items()}
        predicted = model.predict_incidence(subjects_at(self.at, trial), times)
        return {"estimate": np.asarray(predicted)[:, k, 0].mean()}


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
        test, times = trial.test, self._times(trial)
        causes, given = causes_of(test.y), test.alive_until
        chosen = causes if self.cause is None else [label(self.cause)]
        columns = [_column_of(cause, model, trial) for cause in chosen]
        conditions = {"given": given} if given.any() else {}
        with switched_on(HOLDING_FLAT):  # for a group that ends before the others
            predicted = model.predict_incidence(test.X.copy(), times.copy(), **conditions)
        truth = trial.generator.true_incidence(test, times)[:, list(map(causes.index, chosen))]
        return float(np.mean((np.asarray(predicted)[:, columns] - truth) ** 2))


def _column_of(cause: Any, model: Any, trial: Trial) -> int:
    try:
        cause_number(cause, causes_of(trial.train.y))
    except InputError as error:
        raise ProtocolError(str(error)) from error
    if label(cause) not in (own := list(map(label, model.causes_))):
        raise NotOfferedError(f"the model gives the incidence only of {quoted(own)}.")
    return own.index(label(cause))
