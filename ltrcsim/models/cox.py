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
from ltrcsim.models.cox_residuals import ScoreTerms, time_trend
from ltrcsim.models.kernels.cox_likelihood import Design, make_likelihood, maximise, standardise
from ltrcsim.survival.curves import Steps, steps_from_jumps
from ltrcsim.survival.risk_sets import in_time_order, risk_table, times_passed
from ltrcsim.survival.target import as_rows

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
    """Cox's proportional hazards model, with delayed entry and time-varying covariates.

    The hazard is

        h(t) = h0(t) exp(x beta).

    beta maximises the partial likelihood, with Efron's method for ties. A categorical covariate
    gets a term for each level but its reference. Weights, standard errors and curves are those of
    R's coxph and survfit.

    Attributes
    ----------
    coef_ : array of shape (terms,)
        The log hazard ratios.
    term_names_ : list of str
        Such as "age" and "sex=M".
    standard_errors_ : array of shape (terms,)
        NaN for a term that could not be estimated.
    covariance_ : array of shape (terms, terms)
        The covariance of `coef_`.
    log_likelihood_ : float
        The maximised log partial likelihood.
    unique_times_ : array
        The training event times, and the last time of follow-up.
    n_features_in_ : int
        The number of covariates.
    feature_names_in_ : array of str
        Their names, if `X` had any.

    Examples
    --------
    >>> from ltrcsim import CoxPH, load_dataset, survival_target
    >>> rows = load_dataset("pbc")
    >>> X = rows[["age", "bili", "albumin"]]
    >>> y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
    >>> model = CoxPH().fit(X, y)
    >>> model.coef_.round(2)
    array([ 0.04,  1.  , -3.68])
    """

    _fit: CoxFit

    def check_parameters(self) -> None:
        """There are none."""

    def fit(self, X: Any, y: np.ndarray, sample_weight: Any = None, groups: Any = None) -> Self:
        """Estimate the coefficients and the baseline hazard.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, covariates)
            Numbers, booleans, text or categories. Text and categories are unordered, unless the
            category is ordered. No value may be missing.
        y : structured array of shape (rows,)
            The follow-up, from `survival_target`. scikit-survival's array of (event, time) works
            too.
        sample_weight : array of shape (rows,), optional
            A weight for each row. By default every row counts once.
        groups : array of shape (rows,), optional
            The subject that each row belongs to. By default each row is a subject.

        Returns
        -------
        self
            The fitted model.

        Examples
        --------
        >>> from ltrcsim import CoxPH, load_dataset, survival_target
        >>> rows = load_dataset("pbc")
        >>> X = rows[["age", "bili", "albumin"]]
        >>> y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
        >>> model = CoxPH().fit(X, y)
        >>> model.term_names_
        ['age', 'bili', 'albumin']
        """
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
        """A table of the coefficients.

        Returns
        -------
        DataFrame
            For each term: coef, hazard_ratio, se, z and the two-sided Wald p.

        Examples
        --------
        >>> from ltrcsim import CoxPH, load_dataset, survival_target
        >>> rows = load_dataset("pbc")
        >>> X = rows[["age", "bili", "albumin"]]
        >>> y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
        >>> model = CoxPH().fit(X, y)
        >>> model.summary().round(3)
                  coef  hazard_ratio     se       z    p
        term
        age      0.036         1.036  0.008   4.238  0.0
        bili     1.000         2.718  0.096  10.377  0.0
        albumin -3.682         0.025  0.670  -5.498  0.0
        """
        from scipy.special import ndtr

        coef, se = self.coef_, self.standard_errors_
        ratio = np.exp(coef.clip(max=_LARGEST_PREDICTOR))
        wald = {"z": coef / se, "p": 2 * ndtr(-np.abs(coef / se))}
        terms = pd.Index(self.term_names_, name="term")
        return pd.DataFrame({"coef": coef, "hazard_ratio": ratio, "se": se, **wald}, terms)

    def proportional_hazards_test(
        self, X: Any, y: np.ndarray, sample_weight: Any = None, groups: Any = None
    ) -> pd.DataFrame:
        """Test whether each covariate's effect is constant over time.

        This is Grambsch and Therneau's score test for adding x * g(t) to the model, where g is one
        minus the Kaplan-Meier curve, as in R's cox.zph. Pass the data that the model was fitted to.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, covariates)
            The covariates. A DataFrame is matched to the training columns by name.
        y : structured array of shape (rows,)
            The follow-up, from `survival_target`. scikit-survival's array of (event, time) works
            too.
        sample_weight : array of shape (rows,), optional
            A weight for each row. By default every row counts once.
        groups : array of shape (rows,), optional
            The subject that each row belongs to. By default each row is a subject.

        Returns
        -------
        DataFrame
            chi_squared, df and p for each covariate, and for all of them as "global". A small p
            means that the effect changes.

        Examples
        --------
        >>> from ltrcsim import CoxPH, load_dataset, survival_target
        >>> rows = load_dataset("pbc")
        >>> X = rows[["age", "bili", "albumin"]]
        >>> y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
        >>> model = CoxPH().fit(X, y)
        >>> model.proportional_hazards_test(X, y).round(3)
                   chi_squared  df      p
        covariate
        age              0.374   1  0.541
        bili             0.261   1  0.610
        albumin          0.264   1  0.607
        global           0.936   3  0.817
        """
        from scipy.special import chdtrc

        table, rows = self._schema.aligned(self._table(X)), as_rows(y, sample_weight)
        if len(table) != len(rows.stop):
            raise InputError(f"X has {len(table)} rows, but y has {len(rows.stop)}.")
        kept, estimated = rows.weight > 0, self._fit.factor.diagonal() > 0
        _, centre, scale = self._fit[:3]
        z = (
            _terms(self._schema, self._schema.encode(table[kept], _UNSEEN), centre) - centre
        ) / scale
        if not (estimated.any() and rows.event.any()) or np.isnan(z[:, estimated]).any():
            raise InputError("The test needs the training rows, and a term that was estimated.")
        terms = ScoreTerms(z[:, estimated], rows.take(kept), (self.coef_ * scale)[estimated])
        score, variance = time_trend(terms, None)
        owner = _term_owners(self._schema)[estimated]
        tested = [(self._schema.names[j], owner == j) for j in np.unique(owner)]
        tests = []
        for name, own in [*tested, ("global", owner >= 0)]:
            statistic = score[own] @ np.linalg.pinv(variance[np.ix_(own, own)]) @ score[own]
            tests.append((name, statistic, own.sum(), chdtrc(own.sum(), statistic)))
        columns = ["covariate", "chi_squared", "df", "p"]
        return pd.DataFrame(tests, columns=columns).set_index("covariate")

    def to_text(self) -> str:
        """The summary as text.

        Returns
        -------
        str
            A line for each term.

        Examples
        --------
        >>> from ltrcsim import CoxPH, load_dataset, survival_target
        >>> rows = load_dataset("pbc")
        >>> X = rows[["age", "bili", "albumin"]]
        >>> y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
        >>> model = CoxPH().fit(X, y)
        >>> model.to_text().split()[:3]
        ['term', 'coef', 'hazard_ratio']
        """
        return self.summary().reset_index().to_string(index=False, float_format="{:.5g}".format)

    def predict(self, X: Any) -> np.ndarray:
        """The log hazard ratio of each row, against a row with the training means.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, covariates)
            The covariates. A DataFrame is matched to the training columns by name.

        Returns
        -------
        array of shape (rows,)
            (x - mean) beta. Higher is riskier.

        Examples
        --------
        >>> from ltrcsim import CoxPH, load_dataset, survival_target
        >>> rows = load_dataset("pbc")
        >>> X = rows[["age", "bili", "albumin"]]
        >>> y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
        >>> model = CoxPH().fit(X, y)
        >>> model.predict(X[:3]).round(2)
        array([ 3.5 , -0.88,  0.49])
        """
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
