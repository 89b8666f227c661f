"""What the proportional hazards regressions share: their terms, estimates and summary."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ltrcsim.errors import CollinearityWarning, ConvergenceWarning, DataWarning, InputError
from ltrcsim.models.core.covariates import Schema
from ltrcsim.models.core.estimator import SurvivalEstimator, Training
from ltrcsim.models.regression.kernels.standardising import standardise
from ltrcsim.models.regression.terms import (
    UNSEEN,
    term_names,
    term_owners,
    term_values,
    with_references,
)
from ltrcsim.models.regression.text import regression_text
from ltrcsim.support.checks import require_robust
from ltrcsim.support.compiling import kernel, kernel_ready
from ltrcsim.support.json_arrays import as_array, as_lists
from ltrcsim.support.words import p_value_label, quoted

LARGEST_PREDICTOR = 600.0  # exp() of anything much larger overflows
_Z = 1.959963984540054
_FEWEST_SUBJECTS = 30
_MISSING_REMEDY = (
    "A regression needs complete rows: impute or drop them (--drop-incomplete on the command "
    "line), or use a tree."
)


class FitFacts(NamedTuple):
    """Whole weights count in the sizes, and sampling weights do not."""

    subjects: float
    rows: float
    events: float
    null_log_likelihood: float
    robust_covariance: np.ndarray | None


class HazardRegression(SurvivalEstimator):
    robust: bool | str = "auto"
    reference: dict[str, Any] | None = None
    picture = "coefficients"
    _fit: Any  # has coef, centre, scale, time and log_likelihood
    _facts: FitFacts | None = None  # release 1.0 did not record them

    @abstractmethod
    def _inverse_information(self) -> np.ndarray:
        """For the terms, with NaN for one that could not be estimated."""

    @abstractmethod
    def _notes(self) -> list[str]:
        """Further lines of the summary."""

    def check_parameters(self) -> None:
        require_robust(self.robust)
        if not (self.reference is None or isinstance(self.reference, Mapping)):
            raise InputError(f"reference must map covariates to levels, not {self.reference!r}.")

    def tables(self, given: float | None, seed: int) -> dict[str, pd.DataFrame]:
        return {"coefficients": self.summary().reset_index()}

    def saved_state(self) -> dict[str, Any]:
        return super().saved_state() | {"facts": self._facts and as_lists(self._facts._asdict())}

    def restore(self, saved: dict[str, Any], version: int) -> None:
        super().restore(saved, version)
        if facts := saved.get("facts"):
            square = (len(self.term_names_),) * 2
            covariance = as_array(facts["robust_covariance"], square) if self._robust else None
            numbers = {name: float(facts[name]) for name in FitFacts._fields[:-1]}
            self._facts = FitFacts(**numbers, robust_covariance=covariance)

    @property
    def coef_(self) -> np.ndarray:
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
    def robust_(self) -> bool:
        self._require_fitted()
        return self._robust

    @property
    def covariance_(self) -> np.ndarray:
        self._require_fitted()
        robust = None if self._facts is None else self._facts.robust_covariance
        return self._inverse_information() if robust is None else robust.copy()

    @property
    def standard_errors_(self) -> np.ndarray:
        return np.sqrt(self.covariance_.diagonal())

    def summary(self) -> pd.DataFrame:
        """A table of the coefficients.

        Returns
        -------
        DataFrame
            For each term: coef, hazard_ratio, se, z, the two-sided Wald p, and the lower and upper
            ends of the hazard ratio's 95% interval.

        Examples
        --------
        >>> from ltrcsim import CoxPH, load_dataset, survival_target
        >>> rows = load_dataset("pbc")
        >>> X = rows[["age", "bili", "albumin"]]
        >>> y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
        >>> model = CoxPH().fit(X, y)
        >>> model.summary()[["hazard_ratio", "lower", "upper"]].round(3)
                 hazard_ratio  lower  upper
        term
        age             1.036  1.019  1.053
        bili            2.718  2.250  3.283
        albumin         0.025  0.007  0.094
        """
        from scipy.special import ndtr

        coef, se = self.coef_, self.standard_errors_
        ratio, lower, upper = np.exp(
            np.minimum([coef, coef - _Z * se, coef + _Z * se], LARGEST_PREDICTOR)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            wald = {
                "z": coef / se,
                "p": 2 * ndtr(-np.abs(coef / se)),
                "lower": lower,
                "upper": upper,
            }
        terms = pd.Index(self.term_names_, name="term")
        return pd.DataFrame({"coef": coef, "hazard_ratio": ratio, "se": se, **wald}, terms)

    def to_text(self) -> str:
        """The model as a table for a paper.

        It has the sample's size, each hazard ratio with its 95% interval, each factor's reference
        level, and the overall test. Cox's also has the test of proportional hazards.

        Returns
        -------
        str
            The table.

        Examples
        --------
        >>> from ltrcsim import CoxPH, load_dataset, survival_target
        >>> rows = load_dataset("pbc")
        >>> X = rows[["age", "bili"]]
        >>> y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
        >>> model = CoxPH().fit(X, y)
        >>> print(model.to_text())
        312 subjects, 312 rows, 125 events.
        covariate  hazard ratio (95% interval)     coef        se        p
        age        1.039 (1.023 to 1.056)       0.03845  0.008217  < 0.001
        bili       2.93 (2.45 to 3.51)            1.076    0.0918  < 0.001
        Overall test (likelihood ratio): chi-squared 154.55 on 2 df, p < 0.001.
        Test of proportional hazards: chi-squared 1.38 on 2 df, p = 0.502.
        """
        return regression_text(
            self.table_of_levels(), self.heading(), [*self._overall_test(), *self._notes()]
        )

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
        for rows, values in self._schema.blocks(table, UNSEEN, max(width, len(coef))):
            terms = term_values(self._schema, values, centre) - centre
            if np.count_nonzero(np.isnan(terms)):
                owner = term_owners(self._schema)
                missing = np.isnan(values) & (np.bincount(owner, coef != 0, values.shape[1]) > 0)
                if missing.any():
                    fault = "missing values"
                    self._schema.refuse(table[rows], missing, fault, _MISSING_REMEDY, rows.start)
                terms = np.nan_to_num(terms)
            # Not a matrix product: BLAS may round equal rows differently, and break their tie.
            yield rows, (terms * coef).sum(axis=1)

    def _locate(self, table: Any, width: int) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        for rows, predictors in self._predictor_blocks(table, width):
            power = np.exp(predictors.clip(-LARGEST_PREDICTOR, LARGEST_PREDICTOR))
            yield rows, np.zeros(len(power), int), power

    def _event_times(self) -> np.ndarray:
        return self._fit.time

    def _adapt_schema(self, schema: Schema, table: Any) -> Schema:
        return with_references(schema, table, dict(self.reference or {}))

    def _standardised_terms(
        self, table: Any, training: Training, positions: np.ndarray, weight: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The terms of the rows at `positions`, which have this weight, as from `standardise`."""
        schema, values = training.schema, training.values
        found = standardise(kernel_ready(term_values(schema, values)), positions, weight)
        if not math.isnan(sum(found[1].tolist())):  # a missing value would reach its term's mean
            return found
        missing = np.isnan(values)
        missing &= ~missing.all(axis=0)  # a column with no values at all is just constant
        if missing.any():
            schema.refuse(table[training.kept], missing, "missing values", _MISSING_REMEDY)
        terms = term_values(schema, np.nan_to_num(values))
        return standardise(kernel_ready(terms), positions, weight)

    def _keep_facts(self, training: Training, null: float, covariance: np.ndarray | None) -> None:
        rows, subject = training.rows, training.subject
        count = np.ones(len(rows.stop)) if training.robust else rows.weight
        by_subject = count
        n_rows, n_events = _totals(count, rows.event)
        subjects = n_rows
        if subject is not None:
            np.maximum.at(by_subject := np.zeros(subject.max() + 1), subject, count)
            subjects = float(by_subject.sum())
        self._facts = FitFacts(subjects, n_rows, n_events, null, covariance)
        if training.robust and len(by_subject) < _FEWEST_SUBJECTS:
            message = f"Robust standard errors are too small with only {len(by_subject)} subjects."
            warnings.warn(message, DataWarning, stacklevel=3)

    def table_of_levels(self) -> pd.DataFrame:
        """The summary by covariate and level, with a row for each factor's reference level."""
        summary, owner, rows = self.summary(), term_owners(self._schema), []
        for j, covariate in enumerate(self._schema.covariates):
            own = summary[owner == j].to_dict("records")
            levels = covariate.levels if len(covariate.levels) > 1 else ("",)
            if len(levels) > 1:
                own = [{"coef": 0.0, "hazard_ratio": 1.0, "reference": True}, *own]
            pairs = zip(levels, own, strict=True)
            rows += [
                {"covariate": covariate.name, "level": k, "reference": False} | r for k, r in pairs
            ]
        return pd.DataFrame(rows)

    def heading(self) -> list[str]:
        if self._facts is None:
            return []
        subjects, rows, events = (f"{size:,.10g}" for size in self._facts[:3])
        errors = " Standard errors are robust, by subject." if self._robust else ""
        return [f"{subjects} subjects, {rows} rows, {events} events.{errors}"]

    def _overall_test(self) -> list[str]:
        """The likelihood ratio needs independent rows, so a robust fit gets Wald's test."""
        from scipy.special import chdtrc

        covariance = self.covariance_
        if not (known := np.isfinite(covariance.diagonal()) & (covariance.diagonal() > 0)).any():
            return []
        if self._facts is None or self._robust:
            se = np.sqrt(covariance.diagonal()[known])
            z, correlation = (
                self.coef_[known] / se,
                covariance[np.ix_(known, known)] / np.outer(se, se),
            )
            name, statistic = "Wald", z @ np.linalg.pinv(correlation) @ z
        else:
            name = "likelihood ratio"
            statistic = max(2 * (self._fit.log_likelihood - self._facts.null_log_likelihood), 0.0)
        p = p_value_label(chdtrc(known.sum(), statistic))
        return [f"Overall test ({name}): chi-squared {statistic:.2f} on {known.sum()} df, {p}."]

    def _warn(self, dropped: np.ndarray, diverging: np.ndarray) -> None:
        if any(dropped.tolist()):
            warnings.warn(
                f"{quoted(np.array(self.term_names_)[dropped])}: constant within the risk sets, or "
                "a linear combination of earlier terms. The coefficient is set to 0.",
                CollinearityWarning,
                stacklevel=3,
            )
        if any(diverging.tolist()):
            warnings.warn(
                "The likelihood has no maximum that could be reached: the coefficient of "
                f"{quoted(np.array(self.term_names_)[diverging])} may be infinite. Predictions "
                "are finite, but that estimate and its standard error mean little.",
                ConvergenceWarning,
                stacklevel=3,
            )


@kernel
def _totals(count: np.ndarray, event: np.ndarray) -> tuple[float, float]:
    """The numbers of rows and of events."""
    rows = events = 0.0
    for row in range(len(count)):
        rows, events = rows + count[row], events + count[row] * event[row]
    return rows, events
