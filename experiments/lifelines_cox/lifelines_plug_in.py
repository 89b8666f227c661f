"""Another library's model as a method."""

from typing import Any

import numpy as np
import pandas as pd
from lifelines import CoxTimeVaryingFitter


class LifelinesCox:
    """CoxTimeVaryingFitter, because CoxPHFitter leaves entry times out of its baseline hazard."""

    def __init__(self, penalizer: float = 0.0) -> None:
        self.penalizer = penalizer

    def fit(self, X: np.ndarray, y: np.ndarray) -> None:
        rows = _frame(X).join(pd.DataFrame(y))
        self.model = CoxTimeVaryingFitter(penalizer=self.penalizer)
        self.model.fit(rows, event_col="event", start_col="start", stop_col="stop")

    def predict_survival(self, X: np.ndarray, times: np.ndarray, given: Any = 0.0) -> np.ndarray:
        risk = self.model.predict_partial_hazard(_frame(X)).to_numpy()
        accrued = self._baseline(times) - self._baseline(np.reshape(given, (-1, 1)))
        return np.exp(-risk[:, None] * np.maximum(accrued, 0))

    def _baseline(self, times: np.ndarray) -> np.ndarray:
        hazard = self.model.baseline_cumulative_hazard_.iloc[:, 0].sort_index()
        return np.append(0, hazard)[np.searchsorted(hazard.index, times, side="right")]


def _frame(X: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(X).add_prefix("x")
