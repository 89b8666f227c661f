"""A method that ignores delayed entry."""

from typing import Any

import numpy as np

from ltrcsim.study.protocols import fit_method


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

    def fit(
        self,
        X: Any,
        y: np.ndarray,
        groups: Any = None,
        feature_names: list[str] | None = None,
        sample_weight: Any = None,
    ) -> Any:
        from_zero = y.copy()
        from_zero["start"] = 0
        return fit_method(self.estimator, X, from_zero, groups, feature_names, sample_weight)
