"""Other libraries' fitted models, with the methods that outcomes call."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import ProtocolError
from ltrcsim.models.core.covariates import placeholder_names
from ltrcsim.models.fitted.adapters import as_fitted
from ltrcsim.models.regression.cox_residuals import ScoreTerms
from ltrcsim.survival.columns import as_table
from ltrcsim.survival.target import as_rows

_NEGLIGIBLE = 1e-4  # a log hazard ratio for one SD of its term


class AdaptedModel(ABC):
    """`model` is the library's own. A subclass gives its cumulative hazards from time 0."""

    had_start_stop_rows = False
    _names: list[str] | None = None

    def __init__(self, model: Any, names: list[str] | None) -> None:
        self.model, self._names = model, names

    def _frame(self, X: Any) -> pd.DataFrame:
        return named_frame(X, self._names)

    @abstractmethod
    def _hazard(self, X: Any, times: np.ndarray) -> np.ndarray: ...

    def _minus_log_survival(self, X: Any, times: np.ndarray) -> np.ndarray:
        return self._hazard(X, times)

    def predict_cumulative_hazard(self, X: Any, times: Any, given: Any = 0.0) -> np.ndarray:
        times = np.asarray(times, float)
        if not np.any(given):
            return self._hazard(X, times)
        given = np.broadcast_to(given, len(X))
        grid = np.union1d(times, given)
        hazard = self._hazard(X, grid)
        before = hazard[np.arange(len(X)), grid.searchsorted(given)][:, None]
        return (hazard[:, grid.searchsorted(times)] - before).clip(0)

    def predict_survival(self, X: Any, times: Any, given: Any = 0.0) -> np.ndarray:
        times, given = np.asarray(times, float), np.broadcast_to(given, len(X))
        grid = np.union1d(times, given)
        hazard = self._minus_log_survival(X, grid)
        before = hazard[np.arange(len(X)), grid.searchsorted(given)][:, None]
        with np.errstate(invalid="ignore"):  # a curve that is already 0 stays there
            survival = np.nan_to_num(np.exp(before - hazard[:, grid.searchsorted(times)]), nan=0.0)
        survival[np.isnan(hazard).any(axis=1)] = np.nan
        return np.where(times > given[:, None], survival.clip(max=1), 1.0)


class ScikitSurvivalModel(AdaptedModel):
    def __init__(self, model: Any, names: list[str] | None) -> None:
        super().__init__(model, names)
        # Other models' coefficients mean other things.
        is_cox = hasattr(model, "baseline_survival_")
        if is_cox and np.ndim(model.coef_) == 1:
            self.coef_ = model.coef_

    def predict(self, X: Any) -> np.ndarray:
        """Some of its regressions predict a time, for which higher is safer."""
        model, X = self._last_step(X)
        return model.predict(X) * (1 if getattr(model, "_predict_risk_score", True) else -1)

    def _last_step(self, X: Any) -> tuple[Any, Any]:
        """The model at the end of any pipeline or search, and the rows as it takes them."""
        fitted = as_fitted(self.model)
        table = as_table(X) if self._names is None else self._frame(X)
        return fitted.estimator, fitted.prepare_rows(table)

    def _hazard(self, X: Any, times: np.ndarray) -> np.ndarray:
        return self._at("predict_cumulative_hazard_function", X, times, 0.0)

    def _minus_log_survival(self, X: Any, times: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return -np.log(self._at("predict_survival_function", X, times, 1.0))

    def _at(self, method: str, X: Any, times: np.ndarray, initial: float) -> np.ndarray:
        """Its step functions refuse a time outside their range, so read their steps directly."""
        model, X = self._last_step(X)
        if not hasattr(model, method):
            raise ProtocolError(f"{type(model).__name__} has no {method}.")
        functions = getattr(model, method)(X)
        return np.array(
            [
                np.append(initial, f.a * f.y + f.b)[f.x.searchsorted(times, "right")]
                for f in functions
            ]
        )


def named_frame(X: Any, names: list[str] | None) -> pd.DataFrame:
    if isinstance(X, pd.DataFrame):
        is_numbered = list(X.columns) == list(range(X.shape[1]))  # as words are after a pipeline
        X = X.set_axis(names, axis=1) if names and is_numbered else X
        return X.reset_index(drop=True)
    return pd.DataFrame(X, columns=names or placeholder_names(np.shape(X)[1]))


class LifelinesModel(AdaptedModel):
    def __init__(self, model: Any, names: list[str] | None, X: Any, y: np.ndarray) -> None:
        super().__init__(model, names)
        self._typical_time = np.median(y["stop"])
        self._baseline: tuple[np.ndarray, np.ndarray] | None = None
        is_cox = type(model).__name__ in ("CoxPHFitter", "CoxTimeVaryingFitter")
        if is_cox and getattr(model, "baseline_estimation_method", "breslow") == "breslow":
            self._use_cox(self._frame(X), y)

    def _use_cox(self, frame: pd.DataFrame, y: np.ndarray) -> None:
        """CoxPHFitter leaves entry out of its baseline hazard, so compute that here."""
        if self.model.strata:
            raise ProtocolError("the adapter takes no Cox model with strata.")
        self.term_names_ = list(map(str, self.model.params_.index))
        self.coef_ = self.model.params_.to_numpy()
        self.is_shrunk_to_zero = self._shrunk_to_zero(frame)
        self.standard_errors_ = self.model.standard_errors_.to_numpy()
        covariance = np.asarray(self.model.variance_matrix_)
        if np.allclose(covariance.diagonal(), self.standard_errors_**2):  # not if they are robust
            self.covariance_ = covariance
        predictor = self._log_risk(frame)
        terms = ScoreTerms(np.empty((len(y), 0)), as_rows(y), predictor)
        hazard = np.bincount(terms.step_time, terms.jump).cumsum() * np.exp(-predictor.max())
        self._baseline = terms.time, np.append(0, hazard)

    def _shrunk_to_zero(self, frame: pd.DataFrame) -> np.ndarray:
        """lifelines smooths the lasso's penalty, and so leaves no coefficient at exactly 0."""
        if not (np.any(self.model.penalizer) and self.model.l1_ratio):
            return np.zeros(len(self.coef_), bool)
        terms = self.model.regressors.transform_df(frame)["beta_"]
        return np.abs(self.coef_) * terms[self.model.params_.index].std().to_numpy() < _NEGLIGIBLE

    @property
    def predict_reads_one_time(self) -> bool:
        return self._baseline is None

    def _log_risk(self, X: Any) -> np.ndarray:
        return np.asarray(self.model.predict_log_partial_hazard(self._frame(X)), float)

    def predict(self, X: Any) -> np.ndarray:
        if self._baseline:
            return self._log_risk(X)
        return self._hazard(X, np.array([self._typical_time]))[:, 0]

    def _hazard(self, X: Any, times: np.ndarray) -> np.ndarray:
        if self._baseline:
            time, hazard = self._baseline
            return np.outer(np.exp(self.predict(X)), hazard[time.searchsorted(times, "right")])
        if not hasattr(self.model, "predict_cumulative_hazard"):  # it takes no covariates
            return np.tile(self._common_hazard(times), (len(X), 1))
        if hasattr(self.model, "cumulative_hazards_"):  # Aalen's model gives only its own steps
            steps = self.model.predict_cumulative_hazard(self._frame(X))
            return steps.reindex(times, method="ffill").fillna(0).to_numpy().T
        return self.model.predict_cumulative_hazard(self._frame(X), times=times).to_numpy().T

    def _common_hazard(self, times: np.ndarray) -> np.ndarray:
        if hasattr(self.model, "survival_function_"):
            with np.errstate(divide="ignore"):
                hazard = -np.log(self.model.survival_function_at_times(times))
        else:
            hazard = self.model.cumulative_hazard_at_times(times)
        # A step curve of lifelines is NaN before the first entry.
        return np.where(np.isnan(hazard) & (times < self.model.timeline[0]), 0, hazard)
