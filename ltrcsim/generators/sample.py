"""What a generator returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Sample:
    """One simulated data set.

    X : an array of shape (rows, covariates), or a DataFrame.
    y : from `survival_target`.
    names : the covariates' names, if X is an array. The default is x1, x2 and so on.
    subjects : how many subjects the rows belong to. The default is one a row.
    discarded : how many subjects truncation removed on the way to these.
    given : in a test set, the time until which each row was known to be alive.
    """

    X: Any
    y: np.ndarray
    names: Sequence[str] | None = None
    subjects: int | None = None
    discarded: int = 0
    given: np.ndarray | None = None

    @property
    def covariate_names(self) -> list[str]:
        if self.names is not None:
            return list(self.names)
        if hasattr(self.X, "columns"):
            return [str(name) for name in self.X.columns]
        return [f"x{j + 1}" for j in range(self.X.shape[1])]

    @property
    def censoring_rate(self) -> float:
        return 1 - np.count_nonzero(self.y["event"]) / (self.subjects or len(self.y))

    @property
    def truncation_rate(self) -> float:
        return self.discarded / (self.discarded + (self.subjects or len(self.y)))
