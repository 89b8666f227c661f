"""The Cox proportional hazards model with delayed entry."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.models.core.covariates import as_table
from ltrcsim.models.regression.cox_residuals import ScoreTerms, summed_by_subject, time_trend_tests
from ltrcsim.models.regression.estimator import HazardRegression
from ltrcsim.models.regression.kernels.cox_likelihood import estimate
from ltrcsim.models.regression.terms import term_owners
from ltrcsim.support.json_arrays import as_array, as_lists, require
from ltrcsim.support.words import listing, p_value_label
from ltrcsim.survival.curves import Curves, steps_from_jumps
from ltrcsim.survival.risk_sets import Rows, in_time_order


class CoxFit(NamedTuple):
    """The baseline jumps belong to a row whose terms equal `centre`."""

    coef: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    factor: np.ndarray  # Cholesky factor of the scaled information; a zero pivot drops a term
    time: np.ndarray
    jump: np.ndarray
    log_likelihood: float


class CoxPH(HazardRegression):
    """Cox's proportional hazards model, with delayed entry and time-varying covariates.

    The hazard is

        h(t) = h0(t) exp(x beta).

    beta maximises the partial likelihood, with Efron's method for ties. A categorical covariate
    gets a term for each level but its reference. Weights, standard errors and curves are those of
    R's coxph and survfit.

    Parameters
    ----------
    robust : {"auto", True, False}, default "auto"
        Whether to estimate variances from each subject's own contribution, which stays valid with
        sampling weights and with recurrent events. "auto" does so if a weight is not a whole
        number, or a subject has several events. Otherwise a weight counts as that many copies of
        its row.
    reference : dict, optional
        Maps a categorical covariate to the level that the others are compared with. By default that
        is the first level.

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
    robust_ : bool
        Whether the robust reading of weights and subjects was used.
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
    # The scaled terms, rows and subjects, held only until the test of them is first needed.
    _untested: tuple[np.ndarray, Rows, np.ndarray | None] | None = None
    _trend_tests: list[list[float]] | None = None

    def __init__(
        self, *, robust: bool | str = "auto", reference: dict[str, Any] | None = None
    ) -> None:
        self.robust = robust
        self.reference = reference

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
        training = self._read_training(table, y, sample_weight, groups, self.robust)
        rows, order, positions = in_time_order(training.rows)
        z, centre, scale = self._standardised_terms(table, training, positions, rows.weight)
        beta, factor, time, jump, at_zero, log_likelihood, *faults = estimate(z, rows, order)

        self._remember(training)
        self._fit = CoxFit(beta / scale, centre, scale, factor, time, jump, log_likelihood)
        subject = covariance = None
        if training.robust:
            subject = positions if training.subject is None else training.subject[positions]
            with np.errstate(all="ignore"):  # a diverging fit has a warning of its own
                covariance = self._sandwich(z, rows, subject)
        self._untested = z, rows, subject
        self._keep_facts(training, at_zero, covariance)
        self._warn(*faults)
        return self

    def proportional_hazards_test(self) -> pd.DataFrame:
        """Test whether each covariate's effect is constant over time.

        This is Grambsch and Therneau's score test for adding x * g(t) to the model, where g is one
        minus the Kaplan-Meier curve, as in R's cox.zph. A robust fit gets a robust test.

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
        >>> model.proportional_hazards_test().round(3)
                   chi_squared  df      p
        covariate
        age              0.374   1  0.541
        bili             0.261   1  0.610
        albumin          0.264   1  0.607
        global           0.936   3  0.817
        """
        self._require_fitted()
        tests = self._tested()
        if tests is None:
            raise InputError("Release 1.0 fitted this model, and kept no such test. Fit it again.")
        names = [[*self._schema.names, "global"][int(test[0])] for test in tests]
        table = pd.DataFrame([test[1:] for test in tests], names, ["chi_squared", "df", "p"])
        return table.astype({"df": int}).rename_axis("covariate")

    def tables(self, given: float | None, seed: int) -> dict[str, pd.DataFrame]:
        tests = self.proportional_hazards_test().reset_index()
        return super().tables(given, seed) | {"proportional_hazards": tests}

    def saved_state(self) -> dict[str, Any]:
        shared = super().saved_state()
        return shared | {"cox": as_lists(self._fit._asdict() | {"trend_tests": self._tested()})}

    def restore(self, saved: dict[str, Any], version: int) -> None:
        super().restore(saved, version)
        own, n_terms = saved["cox"], len(self.term_names_)
        coef, centre, scale = (as_array(own[k], (n_terms,)) for k in ("coef", "centre", "scale"))
        time, jump = (as_array(own[k], (len(own["time"]),)) for k in ("time", "jump"))
        require(np.isfinite([coef, centre, scale]), "a coefficient is not finite")
        require((jump >= 0) & (np.diff(time, prepend=0) > 0), "the baseline hazard does not rise")
        factor = as_array(own["factor"], (n_terms, n_terms))
        self._fit = CoxFit(coef, centre, scale, factor, time, jump, float(own["log_likelihood"]))
        if "trend_tests" in own:
            self._trend_tests = np.array(own["trend_tests"], float).tolist()

    def __getstate__(self) -> Any:
        """A pickle holds the test's results, and never the training rows."""
        self._tested()
        return super().__getstate__()

    def _score_terms(self, z: np.ndarray, rows: Rows) -> tuple[ScoreTerms, np.ndarray]:
        estimated = self._fit.factor.diagonal() > 0
        return ScoreTerms(z[:, estimated], rows, z @ (self._fit.coef * self._fit.scale)), estimated

    def _sandwich(self, z: np.ndarray, rows: Rows, subject: np.ndarray) -> np.ndarray:
        covariance = self._inverse_information()
        if self._fit.factor.any():
            terms, estimated = self._score_terms(z, rows)
            scores = summed_by_subject(terms.residuals(np.ones(len(terms.time))), subject)
            own = np.ix_(estimated, estimated)
            influence = (scores * self._fit.scale[estimated]) @ covariance[own]
            covariance[own] = influence.T @ influence
        return covariance

    def _tested(self) -> list[list[float]] | None:
        if self._untested is not None:
            z, rows, subject = self._untested
            self._untested, self._trend_tests = None, []
            if self._fit.factor.any():
                with np.errstate(all="ignore"):  # a diverging fit has no test
                    terms, estimated = self._score_terms(z, rows)
                    owner = term_owners(self._schema)[estimated]
                    self._trend_tests = time_trend_tests(terms, subject, owner)
        return self._trend_tests

    def _inverse_information(self) -> np.ndarray:
        factor, scale = self._fit.factor, self._fit.scale
        estimated = np.ix_(factor.diagonal() > 0, factor.diagonal() > 0)
        inverse = np.linalg.inv(factor[estimated])
        covariance = np.full(factor.shape, np.nan)
        covariance[estimated] = inverse.T @ inverse
        return covariance / scale / scale[:, None]

    def _notes(self) -> list[str]:
        if not self._tested():
            return []
        tests = self.proportional_hazards_test()
        statistic, df, overall_p = tests.iloc[-1]
        lines = [
            f"Test of proportional hazards: chi-squared {statistic:.2f} on {df:.0f} df, "
            f"{p_value_label(overall_p)}."
        ]
        p_values = tests["p"][:-1]
        changing = [f"{name} ({p_value_label(p)})" for name, p in p_values.items() if p < 0.05]
        if changing:
            lines.append(f"The effect may change over time for {listing(changing, 20)}.")
        return lines

    def _curves(
        self, curve: np.ndarray, power: np.ndarray, given: np.ndarray, for_hazard: bool = False
    ) -> Curves:
        return Curves(steps_from_jumps(self._fit.time, self._fit.jump), curve, power, given)
