"""Methods that exist only for comparison."""

from typing import Any

import numpy as np


class Naive:
    """A method that ignores delayed entry: its estimator is told that every row starts at 0.

    Parameters
    ----------
    estimator : estimator
        What to fit.

    Examples
    --------
    >>> from ltrcsim import CoxPH, survival_target
    >>> from ltrcsim.study.methods import Naive
    >>> y = survival_target(start=[0, 2, 0, 1], stop=[4, 3, 2, 5], event=[1, 1, 1, 1])
    >>> Naive(CoxPH()).fit([[0], [1], [1], [1]], y).coef_.round(2)
    array([0.13])
    """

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
