"""Chains of one step that have names of their own."""

from typing import Any

from ltrcsim.models.steps.chain import Steps


class Naive(Steps):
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

    def written_steps(self) -> list[Any]:
        return ["ignore_entry"]


class Weighted(Steps):
    """An estimator with inverse probability weights, which remove measured confounding.

    It is `Steps` with the one step weight.

    Parameters
    ----------
    propensity : str
        A formula such as "treated ~ age + smoker".
    estimator : estimator
        What to fit. It must take `sample_weight`.

    Examples
    --------
    >>> from ltrcsim import RestrictedMean, load_dataset, survival_target
    >>> from ltrcsim.study.methods import Weighted
    >>> rows = load_dataset("pbc")
    >>> y = survival_target(stop=rows.stop / 365.25, event=rows.event)
    >>> method = Weighted("spiders ~ age + bili", RestrictedMean(by="spiders", horizon=5))
    >>> round(method.fit(rows, y).estimates_["difference"]["estimate"], 1)
    -0.5
    """

    def __init__(self, propensity: str, estimator: Any) -> None:
        self.propensity, self.estimator = propensity, estimator

    def written_steps(self) -> list[Any]:
        return [{"weight": {"treatment": self.propensity}}]
