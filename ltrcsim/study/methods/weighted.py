"""A method that weighs each subject by the inverse probability of its own treatment."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.models.core.cholesky import guarded_factor, inverse_from, solved
from ltrcsim.models.core.contract import FitsCohorts
from ltrcsim.models.core.covariates import learn_schema
from ltrcsim.models.core.fitting import fit_method
from ltrcsim.models.core.sandwich import FittedWeights
from ltrcsim.models.regression.formula import read_formula
from ltrcsim.models.regression.formula_terms import FormulaTerms
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.subjects import could_be_counts

_MOST_STEPS, _SETTLED = 25, 1e-8


class Weighted(FitsCohorts):
    """An estimator with inverse probability weights, which remove measured confounding.

    An unpenalised logistic model gives each subject's probability p of the treatment. A treated
    subject has the weight 1 / p, and any other 1 / (1 - p). Our estimators' variances are
    robust, and allow for the fitted propensity. With `robust="sandwich"` they treat the weights as
    known, as most papers do, and so tend to be too large.

    Parameters
    ----------
    propensity : str
        A formula such as "treated ~ age + smoker". The treatment must have two levels, and not
        change over time. With several rows a subject, the covariates are those at entry.
    estimator : estimator
        What to fit. It must take `sample_weight`.

    Examples
    --------
    >>> from ltrcsim import RestrictedMean, load_dataset, survival_target
    >>> from ltrcsim.study.methods import Weighted
    >>> rows = load_dataset("pbc")
    >>> y = survival_target(stop=rows.stop / 365.25, event=rows.event)
    >>> method = Weighted("spiders ~ age + bili", RestrictedMean(by="spiders", horizon=5))
    >>> round(method.fit(rows, y).estimates_["difference"]["estimate"], 1)
    -0.5
    """

    def __init__(self, propensity: str, estimator: Any) -> None:
        self.propensity, self.estimator = propensity, estimator

    def check_parameters(self) -> None:
        formula = read_formula(self.propensity, "propensity")
        if formula.response is None or formula.strata or formula.response in formula.columns:
            raise InputError("propensity must be such as 'treated ~ age + smoker', with no strata.")
        if hasattr(self.estimator, "check_parameters"):
            self.estimator.check_parameters()

    def fit_cohort(self, cohort: Cohort) -> Any:
        self.check_parameters()
        treated, values, terms_of = self._read(cohort.X, cohort.names)
        if (treated[cohort.successive[0]] != treated[cohort.successive[1]]).any():
            raise InputError("The treatment changes over time, and one weight cannot allow for it.")
        subject, unit, base = cohort.subjects, cohort.units, cohort.rows.weight
        first = np.flatnonzero(cohort.is_first)
        first = first[subject[first].argsort()]
        p, scores, inverse = _propensities(terms_of(values[first]), treated[first], base[first])
        influence = np.zeros((unit.max() + 1, len(inverse)))
        np.add.at(influence, unit[first], base[first, None] * scores @ inverse)
        fitted = FittedWeights(-scores[subject], influence[unit], influence.T @ influence)
        inner = getattr(self.estimator, "estimator", self.estimator)
        if could_be_counts(base) and getattr(inner, "robust", False) in ("auto", False):
            raise InputError(
                "The weights are whole numbers, and fitted weights take no counts. Repeat the rows "
                "or, for sampling weights, give the estimator robust=True."
            )
        weight = base / np.where(treated, p[subject], 1 - p[subject])
        weighted = replace(cohort, weight=weight, fitted_weights=fitted, robust=True)
        return fit_method(copy.copy(self.estimator), weighted)

    def _read(self, table: Any, names: list[str] | None) -> tuple[np.ndarray, np.ndarray, Any]:
        """Who is treated, the encoded columns, and what makes terms of them."""
        formula = read_formula(self.propensity, "propensity")
        treatment = str(formula.response)
        schema, table = learn_schema(table, names, [treatment, *formula.columns])
        schema = schema.with_levels(table, {treatment, *formula.as_levels}, "unordered")
        if (count := len(schema.covariates[0].levels)) != 2:
            raise InputError(f"The treatment {treatment!r} must have two levels, and has {count}.")
        if (missing := np.isnan(values := schema.encode(table))).any():
            schema.refuse(table, missing, "missing values", "The propensity needs complete rows.")
        return (
            values[:, 0],
            values,
            lambda own: FormulaTerms.learned(formula, schema, own, table).values(own),
        )


def _propensities(
    terms: np.ndarray, treated: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A logistic regression's probabilities, each row's score, and the inverse information."""
    spread = terms.std(axis=0)
    z = np.column_stack(
        [np.ones(len(terms)), (terms - terms.mean(axis=0)) / np.where(spread, spread, 1)]
    )
    beta, floor = np.zeros(z.shape[1]), np.full(z.shape[1], 1e-13 * weight.sum())
    for _ in range(_MOST_STEPS):
        p = 1 / (1 + np.exp(-(z @ beta).clip(-30, 30)))
        factor = guarded_factor((z.T * (weight * p * (1 - p))) @ z, floor)
        step = solved(factor, (weight * (treated - p)) @ z)
        if np.abs(step).max() < _SETTLED and np.abs(p - 0.5).max() < 0.5 - 1e-10:
            return p, (treated - p)[:, None] * z, np.nan_to_num(inverse_from(factor))
        beta += step
    raise InputError(
        "The covariates predict some treatments perfectly, so no weights can balance them. Merge "
        "rare levels, or leave out the subjects who could have had only one treatment."
    )
