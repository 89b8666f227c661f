"""A scikit-learn pipeline or search, with the predictions that only its last step has."""

from typing import Any

from ltrcsim.survival.log_score import last_step


class Unwrapped:
    """Coefficients stay hidden, since a transformer may have changed their scale."""

    def __init__(self, model: Any) -> None:
        self._model = self._last = model
        while hasattr(self._last, "best_estimator_") or hasattr(self._last, "steps"):
            self._last = (
                self._last[-1] if hasattr(self._last, "steps") else self._last.best_estimator_
            )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in ("causes_", "given_", "p_value_"):
            return getattr(self._last, name)
        if not (name.startswith("predict_") or name == "strata_of"):
            return getattr(self._model, name)
        predict = getattr(self._last, name)
        return lambda X, *rest, **named: predict(last_step(self._model, X, name)[1], *rest, **named)
