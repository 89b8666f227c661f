"""A pipeline for a search's folds. Import this late, as sklearn.pipeline is slow to import."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.pipeline import Pipeline

from ltrcsim.models.fitted.fitting import fit_pipeline
from ltrcsim.survival.cohort import Cohort


class FoldPipeline(Pipeline):
    """It is fitted as a pipeline outside a search is, so the covariates' names reach its end."""

    def __init__(
        self,
        steps: list[Any],
        *,
        transform_input: Any = None,
        memory: Any = None,
        verbose: bool = False,
        covariate_names: list[str] | None = None,
    ) -> None:
        super().__init__(steps, transform_input=transform_input, memory=memory, verbose=verbose)
        self.covariate_names = covariate_names

    def fit(self, X: Any, y: np.ndarray, **routed: Any) -> Self:
        weight = routed.get("sample_weight")
        cohort = Cohort.of(X, y, weight, routed.get("groups"), routed.get("subject"))
        return fit_pipeline(self, replace(cohort, names=self.covariate_names), X)

    def as_plain(self) -> Pipeline:
        settings = self.get_params(deep=False)
        del settings["covariate_names"]
        return Pipeline(**settings)
