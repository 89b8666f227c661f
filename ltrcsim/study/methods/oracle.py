"""The method that knows the truth."""

from typing import Any, NoReturn, Self

from ltrcsim.errors import NotOfferedError
from ltrcsim.models.core.contract import FitsCohorts
from ltrcsim.survival.cohort import Cohort


class Oracle(FitsCohorts):
    """It predicts each test subject's true curve, and so shows the best score that can be had.

    It fits nothing. A score asks the generator in its place, since a true curve may depend on more
    than the observed covariates.

    Examples
    --------
    >>> from ltrcsim.study.methods import Oracle
    >>> Oracle().fit_cohort(None).to_text()
    'The true curves.'
    """

    takes_intervals = True

    def fit_cohort(self, cohort: Cohort) -> Self:
        return self

    def predict_survival(self, X: Any, *arguments: Any, **options: Any) -> NoReturn:
        raise NotOfferedError(
            "the oracle predicts only for the shipped scores. An outcome of your own can call "
            "trial.generator.true_survival."
        )

    predict = predict_cumulative_hazard = predict_incidence = predict_survival

    def to_text(self) -> str:
        return "The true curves."
