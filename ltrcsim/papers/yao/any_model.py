"""The paper's outcome for a method that says no more about its curves than it must."""

import inspect
from typing import Any

import numpy as np

from ltrcsim.papers.yao.outcome import L2Gain


class L2GainOfAnyModel(L2Gain):
    """As `L2Gain`, for a model that may lack `unique_times_` or the argument `given`."""

    model_needs = ("predict_survival",)  # type: ignore[assignment]

    def __call__(self, model: Any, trial: Any) -> float:
        if not (hasattr(model, "unique_times_") and _takes_given(model)):
            model = _AtEveryStop(model, trial.train.y)
        return super().__call__(model, trial)


class _AtEveryStop:
    """The loss is taken at the sample's stops, so these give it exactly for any curve."""

    def __init__(self, model: Any, y: np.ndarray) -> None:
        self._model = model
        self.unique_times_ = np.unique(y["stop"])

    def predict_survival(self, X: Any, times: np.ndarray, given: np.ndarray) -> np.ndarray:
        if _takes_given(self._model):
            return self._model.predict_survival(X, times, given=given)
        # A row starts at 0 or at another's stop, so each start is among the times.
        curves = np.asarray(self._model.predict_survival(X, times))
        at_start = curves[np.arange(len(curves)), times.searchsorted(given)][:, None]
        return np.divide(curves, at_start, out=np.zeros(curves.shape), where=at_start > 0)


def _takes_given(model: Any) -> bool:
    return "given" in inspect.signature(model.predict_survival).parameters
