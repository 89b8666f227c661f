"""What the proportional hazards regressions share: their terms, estimates and summary."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ltrcsim.errors import CollinearityWarning, ConvergenceWarning, InputError
from ltrcsim.models.core.contract import Estimator, Training
from ltrcsim.models.core.covariates import Schema
from ltrcsim.models.regression.formula import read_formula
from ltrcsim.models.regression.formula_terms import FormulaTerms
from ltrcsim.models.regression.kernels.standardising import standardise
from ltrcsim.models.regression.terms import UNSEEN, Contrast, Terms, with_references
from ltrcsim.models.regression.text import regression_text
from ltrcsim.support.checks import require_robust
from ltrcsim.support.json_arrays import as_array, as_lists
from ltrcsim.support.student import joint_p, multiplier, upper_tail
from ltrcsim.support.words import listing, p_value_label, quoted

LARGEST_PREDICTOR = 600.0  # exp() of anything much larger overflows
_MOST_LEVELS = 500
_MISSING_REMEDY = "A regression needs complete rows: impute or drop them, or use a tree."


class FitFacts(NamedTuple):
    """Whole weights count in the sizes, and sampling weights do not."""

    subjects: float
    rows: float
    events: float
    null_log_likelihood: float
    robust_covariance: np.ndarray | None
    df: np.ndarray | None = None  # of each term's t distribution, if any is finite
    clusters: int | None = None


class HazardRegression(Estimator):
    formula: str | None = None
    robust: bool | str = "auto"
    reference: dict[str, Any] | None = None
    ratio_name = "hazard ratio"
    takes_offsets = False
    _fit: Any  # has coef, centre, scale, time and log_likelihood
    _facts: FitFacts | None = None  # release 1.0 did not record them
    _formula_terms: FormulaTerms | None = None

    def __init__(
        self,
        *,
        robust: bool | str = "auto",
        reference: dict[str, Any] | None = None,
        formula: str | None = None,
        given: float | None = None,
    ) -> None:
        self.given = given
        self.robust = robust
        self.reference = reference
        self.formula = formula

    @abstractmethod
    def inverse_information(self) -> np.ndarray:
        """For the terms, with NaN for one that could not be estimated."""

    @abstractmethod
    def _notes(self) -> list[str]:
        """Further lines of the summary."""

    def check_parameters(self) -> None:
        super().check_parameters()
        require_robust(self.robust)
        if not (self.reference is None or isinstance(self.reference, Mapping)):
            raise InputError(f"reference must map covariates to levels, not {self.reference!r}.")
        if self.formula is not None and read_formula(self.formula).response:
            raise InputError("formula takes only the covariates. Leave out what is before the ~.")
        terms = read_formula(self.formula).terms if self.formula and not self.takes_offsets else ()
        if any(term[0].function == "offset" for term in terms):
            raise InputError(f"{type(self).__name__} takes no offset. CoxPH does.")

    def saved_state(self) -> dict[str, Any]:
        terms = {"terms": self._formula_terms.saved_state()} if self._formula_terms else {}
        facts = self._facts and as_lists(self._facts._asdict())
        return super().saved_state() | {"facts": facts} | terms

    def restore(self, saved: dict[str, Any], version: int) -> None:
        super().restore(saved, version)
        if "terms" in saved:
            self._formula_terms = FormulaTerms.restored(saved["terms"], self._schema)
        if facts := saved.get("facts"):
            square = (len(self.term_names_),) * 2
            covariance = as_array(facts["robust_covariance"], square) if self._robust else None
            numbers = {name: float(facts[name]) for name in FitFacts._fields[:4]}
            df = as_array(facts["df"], square[:1]) if facts.get("df") else None
            self._facts = FitFacts(
                **numbers, robust_covariance=covariance, df=df, clusters=facts.get("clusters")
            )

    @property
    def coef_(self) -> np.ndarray:
        self._require_fitted()
        return self._fit.coef

    @property
    def term_names_(self) -> list[str]:
        self._require_fitted()
        return self._terms.names

    @property
    def _terms(self) -> Terms:
        return self._formula_terms or Terms(self._schema)

    @property
    def log_likelihood_(self) -> float:
        self._require_fitted()
        return self._fit.log_likelihood

    @property
    def covariance_(self) -> np.ndarray:
        self._require_fitted()
        robust = None if self._facts is None else self._facts.robust_covariance
        return self.inverse_information() if robust is None else robust.copy()

    @property
    def standard_errors_(self) -> np.ndarray:
        return np.sqrt(self.covariance_.diagonal())

    @property
    def degrees_of_freedom_(self) -> np.ndarray:
        df = self._facts and self._facts.df
        return np.full(len(self.coef_), np.inf) if df is None else df.copy()

    def summary(self) -> pd.DataFrame:
        """A table of the coefficients.

        Returns
        -------
        DataFrame
            For each term: coef, hazard_ratio, se, z, the two-sided Wald p, and the lower and upper
            ends of the hazard ratio's 95% interval. Both use `degrees_of_freedom_`.
        """
        return _wald_table(self.coef_, self.standard_errors_, self.degrees_of_freedom_).set_axis(
            pd.Index(self.term_names_, name="term")
        )

    def to_text(self) -> str:
        by_f = ", by Hotelling's F" if np.isfinite(self.degrees_of_freedom_).any() else ""
        joint = [
            f"Joint test of {name}: chi-squared {statistic:.2f} on {df} df, {p_value_label(p)}"
            f"{by_f}."
            for name, statistic, df, p in self.term_tests().query("df > 1").dropna().itertuples()
        ]
        notes = [*joint, *self._overall_test(), *self._notes()]
        if self._formula_terms and any(len(term) > 1 for term in self._formula_terms.coded):
            notes.append(
                "A covariate that is in an interaction has its own row's hazard ratio only where "
                "the others in it are 0, or at their reference level."
            )
        return regression_text(self.table_of_levels(), self.ratio_name, self.heading(), notes)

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
        """
        return np.concatenate([own for _, own, _ in self._predictor_blocks(self._table(X))])

    def _predictor_blocks(
        self, table: Any, width: int = 1
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Each block of rows, with its log hazard ratios and its encoded covariates."""
        coef, centre = self._fit.coef, self._fit.centre
        for rows, values in self._schema.blocks(table, UNSEEN, max(width, len(coef))):
            terms, offset = self._terms.values(values, centre) - centre, self._terms.offset(values)
            # Not a matrix product: BLAS may round equal rows differently, and break their tie.
            predictors = (terms * coef).sum(axis=1) + offset
            if np.count_nonzero(np.isnan(predictors)):
                if (missing := np.isnan(values) & self._terms.needed(coef)).any():
                    fault = "missing values"
                    self._schema.refuse(table[rows], missing, fault, _MISSING_REMEDY, rows.start)
                predictors = (np.nan_to_num(terms) * coef).sum(axis=1) + offset
            yield rows, predictors, values

    def _locate(self, table: Any, width: int) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        for rows, predictors, values in self._predictor_blocks(table, width):
            power = np.exp(predictors.clip(-LARGEST_PREDICTOR, LARGEST_PREDICTOR))
            stratum = self._terms.strata(values)
            yield rows, np.zeros(len(power), int) if stratum is None else stratum, power

    def subjects_among(self, X: Any) -> np.ndarray | None:
        """Up to format 4, only the sizes of the fit say that it was to start-stop rows."""
        facts = self._facts
        if (
            self._subjects_in_pieces is None
            and facts
            and facts.subjects not in (facts.rows, len(X))
        ):
            return None
        return super().subjects_among(X)

    def strata_of(self, X: Any) -> np.ndarray | None:
        if not any(covariate.kind == "group" for covariate in self.schema.covariates):
            return None
        return np.concatenate([stratum for _, stratum, _ in self._locate(self._table(X), 1)])

    def _event_times(self) -> np.ndarray:
        return self._fit.time

    def _wanted_columns(self) -> list[str] | None:
        return None if self.formula is None else read_formula(self.formula).columns

    def _adapt_schema(self, schema: Schema, table: Any) -> Schema:
        if self.formula is not None:
            formula = read_formula(self.formula)
            schema = schema.with_levels(table, formula.as_levels, "unordered")
            schema = schema.with_levels(table, formula.strata, "group")
        return with_references(schema, table, dict(self.reference or {}))

    def _learn_terms(self, training: Training) -> Terms:
        for covariate in (c for c in training.schema.covariates if c.kind != "group"):
            if len(covariate.levels) > _MOST_LEVELS:
                raise InputError(
                    f"{covariate.name!r} has {len(covariate.levels):,} levels, and a regression "
                    f"takes {_MOST_LEVELS}. Merge them, or make them strata or clusters."
                )
        if self.formula is None:
            return Terms(training.schema)
        require_complete(training, np.isnan(training.values))
        return FormulaTerms.learned(
            read_formula(self.formula),
            training.schema,
            training.values,
            training.cohort.X,
            training.copies,
        )

    def _remember_terms(self, training: Training, terms: Terms) -> None:
        self._remember(training, terms.strata(training.values))
        self._formula_terms = terms if isinstance(terms, FormulaTerms) else None

    def _keep_facts(
        self, training: Training, null: float, covariance: np.ndarray | None, df: np.ndarray | None
    ) -> None:
        rows, cohort = training.rows, training.cohort
        n_rows, n_events = float(len(rows.stop)), float(np.count_nonzero(rows.event))
        if training.has_counts:
            n_rows, n_events = float(rows.weight.sum()), float(rows.weight @ rows.event)
        subjects = cohort.count_subjects(training.has_counts)
        df = df if covariance is not None and df is not None and np.isfinite(df).any() else None
        self._facts = FitFacts(subjects, n_rows, n_events, null, covariance, df, cohort.n_clusters)

    def table_of_levels(self) -> pd.DataFrame:
        """The summary by covariate and level, with a row for each reference level.

        A spline is shown at a few values, against the middle one.
        """
        return self._contrast_table(self._terms.contrasts())

    def spline_curves(self) -> pd.DataFrame:
        """Each spline's hazard ratio over the range of the data."""
        table = self._contrast_table(self._terms.curves())
        table = table.assign(value=table["level"].astype(float))
        table.loc[table["reference"], ["lower", "upper"]] = 1.0
        return table[["covariate", "value", "hazard_ratio", "lower", "upper"]]

    def _contrast_table(self, contrasts: list[Contrast]) -> pd.DataFrame:
        coef, covariance = np.zeros(len(contrasts)), self.covariance_
        se, df = np.full((2, len(contrasts)), np.nan)
        for k, contrast in enumerate(contrasts):
            if terms := list(contrast.weights):
                weights = np.array(list(contrast.weights.values()))
                coef[k] = weights @ self.coef_[terms]
                se[k] = np.sqrt(weights @ covariance[np.ix_(terms, terms)] @ weights)
                df[k] = self.degrees_of_freedom_[terms].min()
        rows = [(c.covariate, c.level, not c.weights) for c in contrasts]
        names = pd.DataFrame(rows, columns=["covariate", "level", "reference"])
        return names.astype({"reference": bool}).join(_wald_table(coef, se, df))

    def rug_of(self, curve: str) -> list[float]:
        """Quantiles of the training values along one of the `spline_curves`."""
        coded = self._formula_terms.coded if self._formula_terms else []
        return next(
            (own.rug for term in coded for own in term if own.rug and curve.endswith(own.text)), []
        )

    def heading(self) -> list[str]:
        if self._facts is None:
            return []
        subjects, rows, events = (f"{size:,.10g}" for size in self._facts[:3])
        sizes = [f"{subjects} subjects"] * (subjects != "nan") + [
            f"{rows} rows",
            f"{events} events",
        ]
        unit = "cluster" if self._facts.clusters else "subject"
        sizes[0] += f" in {self._facts.clusters:,} clusters" if self._facts.clusters else ""
        errors = f" Standard errors are robust, by {unit}." if self._robust else ""
        if self._facts.df is not None:
            errors += " Few carry the information, so intervals are by Student's t."
        strata = [c.name for c in self._schema.covariates if c.kind == "group"]
        by = f" Stratified by {listing(strata)}." if strata else ""
        return [f"{', '.join(sizes)}.{by}{errors}"]

    def _overall_test(self) -> list[str]:
        """The likelihood ratio needs independent rows, so a robust fit gets Wald's test."""
        (statistic, terms, p, left), name = self._wald(np.ones(len(self.coef_), bool)), "Wald"
        if not terms:
            return []
        if self._facts is not None and not self._robust:
            statistic = max(2 * (self._fit.log_likelihood - self._facts.null_log_likelihood), 0.0)
            name, p = "likelihood ratio", chdtrc(terms, statistic)
        if left <= 0:
            return ["There are too few subjects or clusters for an overall test."]
        size = f"chi-squared {statistic:.2f} on {terms}"
        if left < np.inf:
            size = (
                f"F {statistic * left / ((left + terms - 1) * terms):.2f} on {terms} and {left:.1f}"
            )
        return [f"Overall test ({name}): {size} df, {p_value_label(p)}."]

    def _wald(self, chosen: np.ndarray) -> tuple[float, int, float, float]:
        """Chi-squared, its df, p, and the denominator's df: with few clusters it is Hotelling's."""
        covariance = self.covariance_
        known = chosen & np.isfinite(covariance.diagonal()) & (covariance.diagonal() > 0)
        if not (terms := int(known.sum())):
            return np.nan, 0, np.nan, np.inf
        se = np.sqrt(covariance.diagonal()[known])
        z, correlation = self.coef_[known] / se, covariance[np.ix_(known, known)] / np.outer(se, se)
        statistic = z @ np.linalg.pinv(correlation) @ z
        df = np.median(self.degrees_of_freedom_[known])
        return statistic, terms, joint_p(statistic, terms, df), df - terms + 1

    def term_tests(self) -> pd.DataFrame:
        """Wald's joint test of each factor, spline or interaction, with all the others kept.

        Returns
        -------
        DataFrame
            chi_squared, df and p for each. With few clusters, p is by Hotelling's F.
        """
        owners, effects = self._terms.owners, pd.Index(self._terms.effects, name="term")
        tests = {k: self._wald(owners == k)[:3] for k in np.unique(owners)}
        return pd.DataFrame(tests.values(), effects[list(tests)], ["chi_squared", "df", "p"])

    def design_of(self, X: Any) -> tuple[np.ndarray, np.ndarray]:
        """Each row's centred terms, and its log hazard ratio."""
        centre, blocks = self._fit.centre, list(self._predictor_blocks(self._table(X)))
        terms = [self._terms.values(values, centre) - centre for _, _, values in blocks]
        return np.nan_to_num(np.concatenate(terms)), np.concatenate([own for _, own, _ in blocks])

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


def standardised_terms(
    terms: Terms, training: Training, positions: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The terms of the rows at `positions`, which have this weight, as from `standardise`."""
    found = standardise(terms.values(training.values), positions, weight)
    if not math.isnan(sum(found[1].tolist())):  # a missing value would reach its term's mean
        return found
    missing = np.isnan(training.values)
    require_complete(training, missing & ~missing.all(axis=0))  # an empty column is just constant
    return standardise(terms.values(np.nan_to_num(training.values)), positions, weight)


def require_complete(training: Training, missing: np.ndarray) -> None:
    if missing.any():
        training.schema.refuse(training.cohort.X, missing, "missing values", _MISSING_REMEDY)


def _wald_table(coef: np.ndarray, se: np.ndarray, df: np.ndarray) -> pd.DataFrame:
    margin = multiplier(0.95, df) * se
    ends = [coef, coef - margin, coef + margin]
    ratio, lower, upper = np.exp(np.minimum(ends, LARGEST_PREDICTOR))
    with np.errstate(divide="ignore", invalid="ignore"):
        z = coef / se
    table = {
        "coef": coef,
        "hazard_ratio": ratio,
        "se": se,
        "z": z,
        "p": 2 * upper_tail(np.abs(z), df),
    }
    return pd.DataFrame(table | {"lower": lower, "upper": upper})
