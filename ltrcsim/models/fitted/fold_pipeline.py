"""A pipeline for a search's folds. Import this late, as sklearn.pipeline is slow to import."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.pipeline import Pipeline

from ltrcsim.survival.cohort import Cohort


class FoldPipeline(Pipeline):
    """`fit_pipeline` fits it as any pipeline outside a search, so that names reach its end."""

    def __init__(
        self,
        steps: list[Any],
        *,
        transform_input: Any = None,
        memory: Any = None,
        verbose: bool = False,
        covariate_names: list[str] | None = None,
        fit_pipeline: Any = None,
    ) -> None:
        super().__init__(steps, transform_input=transform_input, memory=memory, verbose=verbose)
        self.covariate_names = covariate_names
        self.fit_pipeline = fit_pipeline

    def fit(self, X: Any, y: np.ndarray, **routed: Any) -> Self:
        weight = routed.get("sample_weight")
        cohort = Cohort.of(X, y, weight, routed.get("groups"), routed.get("subject"))
        return self.fit_pipeline(self, replace(cohort, names=self.covariate_names), X)

    def as_plain(self) -> Pipeline:
        settings = self.get_params(deep=False)
        del settings["covariate_names"]
        del settings["fit_pipeline"]
        return Pipeline(**settings)
