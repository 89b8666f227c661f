"""Cross-validated accuracy of an estimator on one cohort."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from ltrcsim.errors import InputError, LtrcsimWarning
from ltrcsim.models.folds import random_folds
from ltrcsim.survival.brier import integrated_brier_score

_MOST_TIMES = 1000


def cross_validate(
    model: Any, X: pd.DataFrame, y: np.ndarray, groups: Any, weight: Any, n_folds: int, seed: int
) -> pd.DataFrame:
    """Each held-out fold's rows, events, IBS and concordance: NaN where one is undefined.

    Weights count in each fit and in the concordance, but not in the IBS.
    """
    scores = []
    with warnings.catch_warnings(action="ignore", category=LtrcsimWarning):
        batches = random_folds(len(y), n_folds, groups, seed)
        for fold, held_out in enumerate((mask for folds in batches for mask in folds.held_out), 1):
            fitted = ~held_out
            trained = clone(model).fit(
                X[fitted], y[fitted], _of(weight, fitted), _of(groups, fitted)
            )
            X_test, y_test = X[held_out], y[held_out]
            ibs = _ibs(trained, X_test, y_test)
            concordance = trained.score(X_test, y_test, _of(weight, held_out))
            scores.append((fold, len(y_test), y_test["event"].sum(), ibs, concordance))
    return pd.DataFrame(scores, columns=["fold", "rows", "events", "ibs", "concordance"])


def _of(values: Any, rows: np.ndarray) -> Any:
    return None if values is None else values[rows]


def _ibs(model: Any, X: pd.DataFrame, y: np.ndarray) -> float:
    times = np.unique(y["stop"])
    if len(times) > _MOST_TIMES:  # with delayed entry the cost is rows times times
        times = np.quantile(times, np.linspace(0, 1, _MOST_TIMES), method="nearest")
    try:
        return integrated_brier_score(y, model.predict_curves(X), times)
    except InputError:
        return np.nan
