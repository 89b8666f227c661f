"""A method that ignores delayed entry."""

from dataclasses import replace
from typing import Any

from ltrcsim.models.core.contract import FitsCohorts
from ltrcsim.models.core.fitting import fit_method
from ltrcsim.survival.cohort import Cohort


class Naive(FitsCohorts):
    """A method that ignores delayed entry: its estimator is told that every subject starts at 0.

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

    def fit_cohort(self, cohort: Cohort) -> Any:
        from_zero = cohort.y.copy()
        from_zero["start"][cohort.is_first] = 0
        return fit_method(self.estimator, replace(cohort, y=from_zero))
