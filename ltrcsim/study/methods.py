"""Methods that exist only for comparison."""

from typing import Any

import numpy as np


class Naive:
    """An estimator that is told that everyone entered at time 0."""

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def check_parameters(self) -> None:
        if hasattr(self.estimator, "check_parameters"):
            self.estimator.check_parameters()

    @property
    def random_state(self) -> Any:
        return self.estimator.random_state

    @random_state.setter
    def random_state(self, seed: Any) -> None:
        self.estimator.random_state = seed

    def fit(self, X: Any, y: np.ndarray) -> Any:
        from_zero = y.copy()
        from_zero["start"] = 0
        fitted = self.estimator.fit(X, from_zero)
        return self.estimator if fitted is None else fitted
