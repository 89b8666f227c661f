"""The Weibull proportional hazards model with delayed entry."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ltrcsim.errors import ConvergenceWarning, DataWarning, InputError
from ltrcsim.models.core.estimator import SurvivalEstimator
from ltrcsim.models.regression.estimator import (
    LARGEST_PREDICTOR,
    HazardRegression,
    standardised_terms,
)
from ltrcsim.models.regression.formula import read_formula
from ltrcsim.models.regression.kernels.weibull_likelihood import by_term, estimate
from ltrcsim.models.regression.weibull_intervals import maximum, require_known_shape
from ltrcsim.support.checks import require_number
from ltrcsim.support.json_arrays import as_array, as_lists
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.curves import RowCurves
from ltrcsim.survival.target import has_intervals


class WeibullFit(NamedTuple):
    """At the terms `centre`, the cumulative hazard is (t / exp(log_time_scale))^shape."""

    coef: np.ndarray
    centre: np.ndarray
    covariance: np.ndarray
    time: np.ndarray
    shape: float
    shape_error: float
    log_time_scale: float
    log_likelihood: float


@dataclass(frozen=True)
class WeibullCurves(RowCurves):
    shape: float
    log_time_scale: float
    curve: np.ndarray
    power: np.ndarray
    given: np.ndarray

    def log_survival(self, times: np.ndarray) -> np.ndarray:
        return self.power[:, None] * (
            self._baseline(self.given)[:, None] - self._baseline(times)
        ).clip(max=0)

    def survival_at(self, until: np.ndarray) -> np.ndarray:
        return np.exp(self.power * (self._baseline(self.given) - self._baseline(until)).clip(max=0))

    def median(self) -> np.ndarray:
        with np.errstate(over="ignore"):
            hazard = self._baseline(self.given) + np.log(2) / self.power
            return np.exp(self.log_time_scale + np.log(hazard) / self.shape)

    def _baseline(self, times: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.exp(
                (self.shape * (np.log(times.clip(0)) - self.log_time_scale)).clip(max=600)
            )


class WeibullPH(HazardRegression, SurvivalEstimator):
    """The Weibull proportional hazards model, with delayed entry and time-varying covariates.

    The hazard is

        h(t) = rate * shape * t^(shape - 1) * exp(x beta),

    fitted by maximum likelihood. Its coefficients are log hazard ratios, as Cox's are.

    Parameters
    ----------
    shape : float, optional
        A fixed shape; 1 gives the exponential model. By default it is estimated.
    formula : str, optional
        The terms, as in R: "treated * age + bs(bmi, df=4)". Other columns are ignored.
        By default every column is a term. The manual lists the functions.
    given : float, optional
        When the curves start. The default is the first entry.
    robust, reference
        As in `CoxPH`.

    Attributes
    ----------
    shape_ : float
        The baseline's shape.
    rate_ : float
        The baseline's rate, where every term is 0.
    log_rate_ : float
        Its logarithm, which stays finite when a term is far from 0, as a calendar year is.
    log_likelihood_ : float
        The maximised log likelihood.
    coef_, term_names_, standard_errors_, degrees_of_freedom_, covariance_, robust_
        As in `CoxPH`.
    given_, unique_times_, n_features_in_, feature_names_in_
        As in `LTRCIT`.

    Examples
    --------
    >>> from ltrcsim import WeibullPH, load_dataset, survival_target
    >>> rows = load_dataset("pbc")
    >>> X = rows[["age", "bili", "albumin"]]
    >>> y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
    >>> model = WeibullPH().fit(X, y)
    >>> round(model.shape_, 2)
    1.51
    """

    is_smooth = takes_intervals = True
    _fit: WeibullFit
    _joint: np.ndarray | None = None  # the covariance of the intercept, the terms and the shape

    def __init__(
        self,
        shape: float | None = None,
        *,
        robust: bool | str = "auto",
        reference: dict[str, Any] | None = None,
        formula: str | None = None,
        given: float | None = None,
    ) -> None:
        self.shape = shape
        super().__init__(robust=robust, reference=reference, formula=formula, given=given)

    def check_parameters(self) -> None:
        super().check_parameters()
        if self.shape is not None:
            require_number("shape", self.shape, 0.01, 100)
        if self.formula is not None and read_formula(self.formula).strata:
            raise InputError("WeibullPH has one baseline, and takes no strata. Use CoxPH.")

    def fit_cohort(self, cohort: Cohort) -> Self:
        training = self._read_training(cohort, self.robust)
        rows, in_turn = training.rows, np.arange(len(training.values))
        terms = self._learn_terms(training)
        z, centre, scale = standardised_terms(terms, training, in_turn, rows.weight)
        if not np.count_nonzero(rows.event):
            raise InputError("WeibullPH needs at least one event.")
        time = np.sort(rows.stop[rows.event > 0])
        unit, is_fixed = time[len(time) // 2], self.shape is not None
        left = training.cohort.y["left"].copy() if has_intervals(cohort.y) else None
        if left is not None and not is_fixed:
            require_known_shape(z, rows, left, unit)
        guessed = rows if left is None else rows._replace(stop=(left + rows.stop) / 2)
        kept, null, best = estimate(z, guessed, unit, float(self.shape or 1), is_fixed)
        if left is not None:
            null = maximum(
                z[:, :0], rows, left, unit, best.parameters[[0, -1]], is_fixed
            ).log_likelihood
            best = maximum(z[:, kept], rows, left, unit, best.parameters, is_fixed)

        covariance, df = best.covariance, np.full(len(kept), np.inf)
        if training.robust:
            inflation, own_df = training.sandwich.correction(z[:, kept])
            if not is_fixed:
                inflation = np.column_stack([inflation, inflation[:, 0]])
            covariance = training.sandwich.covariance(best.scores @ covariance, inflation)
            df[kept] = own_df[1:]
        shape = float(best.parameters[-1])
        coef, of_terms, diverging, self._joint = by_term(best, covariance, kept, scale)
        error = math.sqrt(abs(covariance[-1, -1])) if self.shape is None else 0.0
        log_scale = math.log(unit) - best.parameters[0] / shape

        self._remember_terms(training, terms)
        self._fit = WeibullFit(
            coef, centre, of_terms, time, shape, error, log_scale, best.log_likelihood
        )
        self._keep_facts(training, null, of_terms if training.robust else None, df)
        self._warn(~kept, diverging)
        if any(best.moving.tolist()) and not diverging.any():
            message = "The likelihood has no maximum that could be reached. Try a fixed shape."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return self

    @property
    def shape_(self) -> float:
        self._require_fitted()
        return self._fit.shape

    @property
    def rate_(self) -> float:
        if abs(self.log_rate_) > LARGEST_PREDICTOR:
            message = f"The rate is exp({self.log_rate_:.6g}), as some term is far from 0. Use "
            warnings.warn(f"{message}log_rate_, or centre that term.", DataWarning, stacklevel=2)
        with np.errstate(over="ignore"):
            return float(np.exp(self.log_rate_))

    @property
    def log_rate_(self) -> float:
        self._require_fitted()
        fit = self._fit
        return float(-fit.shape * fit.log_time_scale - fit.centre @ fit.coef)

    def saved_state(self) -> dict[str, Any]:
        return super().saved_state() | {
            "weibull": as_lists(self._fit._asdict() | {"joint": self._joint})
        }

    def restore(self, saved: dict[str, Any], version: int) -> None:
        super().restore(saved, version)
        own, n_terms = saved["weibull"], len(self.term_names_)
        shapes = {"coef": (n_terms,), "centre": (n_terms,), "covariance": (n_terms, n_terms)}
        arrays = {name: as_array(own[name], shape) for name, shape in shapes.items()}
        arrays["time"] = as_array(own["time"], (len(own["time"]),))
        self._joint = as_array(own["joint"], (n_terms + 2,) * 2) if "joint" in own else None
        numbers = {name: float(own[name]) for name in WeibullFit._fields if name not in arrays}
        self._fit = WeibullFit._make((arrays | numbers)[name] for name in WeibullFit._fields)

    @property
    def no_interval(self) -> str:
        return "This model is of an earlier release, and has no intervals." * (self._joint is None)

    def _log_hazard_errors(
        self, table: Any, times: np.ndarray, given: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """By the delta method. The intercept is that at the median event time."""
        fit, terms = self._fit, self.design_of(table)[0]
        unit, errors = fit.time[len(fit.time) // 2], np.zeros((len(table), len(times)))
        for j, time in enumerate(times):
            own = given < time
            before = (given[own] / time) ** fit.shape
            by_shape = np.log(max(time, 1e-300) / unit) - before * np.log(
                before.clip(1e-300)
            ) / fit.shape / (1 - before)
            slopes = np.column_stack([np.ones(own.sum()), terms[own], by_shape])
            errors[own, j] = np.sqrt(((slopes @ self._joint) * slopes).sum(axis=1))
        return errors, self.degrees_of_freedom_.min()

    def inverse_information(self) -> np.ndarray:
        return self._fit.covariance.copy()

    def _notes(self) -> list[str]:
        error = "fixed" if self._fit.shape_error == 0 else f"se {self._fit.shape_error:.3g}"
        is_ordinary = abs(self.log_rate_) < 30
        rate = f"rate {self.rate_:.4g}" if is_ordinary else f"log rate {self.log_rate_:.6g}"
        return [f"Baseline: shape {self.shape_:.4g} ({error}), {rate}."]

    def _curves(
        self, curve: np.ndarray, power: np.ndarray, given: np.ndarray, for_hazard: bool = False
    ) -> WeibullCurves:
        return WeibullCurves(self._fit.shape, self._fit.log_time_scale, curve, power, given)
