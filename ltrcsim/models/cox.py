"""The Cox proportional hazards model with delayed entry."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ltrcsim._compile import kernel_ready
from ltrcsim._words import quoted
from ltrcsim.errors import CollinearityWarning, ConvergenceWarning, InputError
from ltrcsim.models.base import SurvivalEstimator
from ltrcsim.models.covariates import Schema, as_table
from ltrcsim.models.kernels.cox_likelihood import Design, make_likelihood, maximise, standardise
from ltrcsim.survival.curves import Steps, steps_from_jumps
from ltrcsim.survival.risk_sets import in_time_order, risk_table, times_passed

MOST_TERMS = 2000
_UNSEEN = -1.0
_LARGEST_PREDICTOR = 600.0  # exp() of anything much larger overflows
_MISSING_REMEDY = (
    "CoxPH needs complete rows: impute or drop them (--drop-incomplete on the command line), "
    "or use a tree."
)


class CoxFit(NamedTuple):
    """The baseline jumps belong to a row whose terms equal `centre`."""

    coef: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    factor: np.ndarray  # Cholesky factor of the scaled information; a zero pivot drops a term
    time: np.ndarray
    jump: np.ndarray
    log_likelihood: float


class CoxPH(SurvivalEstimator):
    """The hazard h0(t) exp(x beta), by partial likelihood on risk sets with Efron ties.

    A categorical covariate gets a term for each level but the first. Weights, standard errors and
    curves are those of R's coxph and survfit.
    """

    _fit: CoxFit

    def check_parameters(self) -> None:
        """There are none."""

    def fit(self, X: Any, y: np.ndarray, sample_weight: Any = None, groups: Any = None) -> Self:
        """`groups` is unused: there are no folds."""
        table = as_table(X)
        training = self._read_training(table, y, sample_weight)
        schema, values, rows, kept = training
        if (missing := np.isnan(values)).any():
            missing &= ~missing.all(axis=0)  # a column with no values at all is just constant
            if missing.any():
                schema.refuse(table[kept], missing, "missing values", _MISSING_REMEDY)
            values = np.nan_to_num(values)
        rows, order, positions = in_time_order(rows)
        terms = kernel_ready(_terms(schema, values))
        z, centre, scale = standardise(terms, positions, rows.weight)
        del terms

        time = risk_table(rows, order).time
        entry = times_passed(rows.start, order.by_start, time)
        exit = times_passed(rows.stop, order.by_stop, time)
        n_terms = z.shape[1]
        state = make_likelihood(len(z), n_terms, len(time))
        beta, factor = np.zeros(n_terms), np.zeros((n_terms, n_terms))
        dropped = np.zeros(n_terms, bool)
        design = Design(z, rows, order.by_start, entry, exit, len(time))
        log_likelihood, step, settled = maximise(design, state, beta, factor, dropped)

        self._remember(training)
        self._fit = CoxFit(beta / scale, centre, scale, factor, time, state.jump, log_likelihood)
        moving = np.abs(step) > (1e-4 * (1 + np.abs(beta)) if settled else 0.0)
        self._warn(dropped & bool(len(time)), ~dropped & (moving | (factor.diagonal() == 0)))
        return self

    @property
    def coef_(self) -> np.ndarray:
        """One log hazard ratio for each of `term_names_`."""
        self._require_fitted()
        return self._fit.coef

    @property
    def term_names_(self) -> list[str]:
        self._require_fitted()
        return term_names(self._schema)

    @property
    def log_likelihood_(self) -> float:
        self._require_fitted()
        return self._fit.log_likelihood

    @property
    def covariance_(self) -> np.ndarray:
        """The inverse information, with NaN for a term that could not be estimated."""
        self._require_fitted()
        factor, scale = self._fit.factor, self._fit.scale
        estimated = np.ix_(factor.diagonal() > 0, factor.diagonal() > 0)
        inverse = np.linalg.inv(factor[estimated])
        covariance = np.full(factor.shape, np.nan)
        covariance[estimated] = inverse.T @ inverse
        return covariance / scale / scale[:, None]

    @property
    def standard_errors_(self) -> np.ndarray:
        return np.sqrt(self.covariance_.diagonal())

    def summary(self) -> pd.DataFrame:
        """A row for each term: coef, hazard_ratio, se, z and the two-sided Wald p."""
        from scipy.special import ndtr

        coef, se = self.coef_, self.standard_errors_
        ratio = np.exp(coef.clip(max=_LARGEST_PREDICTOR))
        wald = {"z": coef / se, "p": 2 * ndtr(-np.abs(coef / se))}
        terms = pd.Index(self.term_names_, name="term")
        return pd.DataFrame({"coef": coef, "hazard_ratio": ratio, "se": se, **wald}, terms)

    def to_text(self) -> str:
        return self.summary().reset_index().to_string(index=False, float_format="{:.5g}".format)

    def predict(self, X: Any) -> np.ndarray:
        """The log hazard ratio against a row with the training means."""
        table = self._table(X)
        predictors = np.empty(len(table))
        for rows, block in self._predictor_blocks(table):
            predictors[rows] = block
        return predictors

    def _predictor_blocks(self, table: Any, width: int = 1) -> Iterator[tuple[slice, np.ndarray]]:
        coef, centre = self._fit.coef, self._fit.centre
        for rows, values in self._schema.blocks(table, _UNSEEN, max(width, len(coef))):
            terms = _terms(self._schema, values, centre) - centre
            if np.isnan(terms).any():
                owner = _term_owners(self._schema)
                missing = np.isnan(values) & (np.bincount(owner, coef != 0, values.shape[1]) > 0)
                if missing.any():
                    fault = "missing values"
                    self._schema.refuse(table[rows], missing, fault, _MISSING_REMEDY, rows.start)
                terms = np.nan_to_num(terms)
            # Not a matrix product: BLAS may round equal rows differently, and break their tie.
            yield rows, (terms * coef).sum(axis=1)

    def _locate(self, table: Any, width: int) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        for rows, predictors in self._predictor_blocks(table, width):
            power = np.exp(predictors.clip(-_LARGEST_PREDICTOR, _LARGEST_PREDICTOR))
            yield rows, np.zeros(len(power), int), power

    def _survival_steps(self) -> Steps:
        return steps_from_jumps(self._fit.time, self._fit.jump)

    def _warn(self, dropped: np.ndarray, diverging: np.ndarray) -> None:
        if dropped.any():
            warnings.warn(
                f"{quoted(np.array(self.term_names_)[dropped])}: constant within the risk sets, or "
                "a linear combination of earlier terms. The coefficient is set to 0.",
                CollinearityWarning,
                stacklevel=3,
            )
        if diverging.any():
            warnings.warn(
                "The likelihood has no maximum that could be reached: the coefficient of "
                f"{quoted(np.array(self.term_names_)[diverging])} may be infinite. Predictions "
                "are finite, but that estimate and its standard error mean little.",
                ConvergenceWarning,
                stacklevel=3,
            )


def term_names(schema: Schema) -> list[str]:
    names = []
    for covariate in schema.covariates:
        indicators = [f"{covariate.name}={level}" for level in covariate.levels[1:]]
        names += indicators or [covariate.name]
    return names


def _term_owners(schema: Schema) -> np.ndarray:
    """The position of each term's covariate."""
    widths = [max(len(covariate.levels) - 1, 1) for covariate in schema.covariates]
    return np.repeat(np.arange(len(widths)), widths)


def _terms(schema: Schema, values: np.ndarray, centre: np.ndarray | None = None) -> np.ndarray:
    """Expand level codes into indicators. An unseen level takes the training means, `centre`."""
    expand = any(covariate.is_categorical for covariate in schema.covariates)
    owner = _term_owners(schema) if expand else np.arange(values.shape[1])
    if len(owner) > MOST_TERMS:
        widest = schema.covariates[np.bincount(owner).argmax()]
        raise InputError(
            f"CoxPH takes at most {MOST_TERMS:,} terms, and these columns make {len(owner):,}. "
            f"{widest.name!r} has {len(widest.levels):,} levels."
        )
    if not expand:
        return values
    terms = values.take(owner, axis=1)
    for j, covariate in enumerate(schema.covariates):
        if covariate.is_categorical:
            own, codes = owner == j, values[:, [j]]
            indicators = np.where(np.isnan(codes), np.nan, codes == np.arange(1, own.sum() + 1))
            if centre is not None:
                indicators = np.where(codes == _UNSEEN, centre[own], indicators)
            terms[:, own] = indicators
    return terms
