"""Wald's test that a term has no effect, in any model that has coefficients."""

from typing import Any

import numpy as np

from ltrcsim.errors import NotOfferedError, ProtocolError
from ltrcsim.models.fitted.interface import any_derives_from
from ltrcsim.models.fitted.term_names import is_left_out, positions_of, sources_of, with_names
from ltrcsim.support.student import joint_p, upper_tail
from ltrcsim.support.words import suggestion

PlugIn = Any  # that of adapters.py, which imports this file


def wald_p_value(model: PlugIn, term: str, covariates: list[str]) -> float:
    """A scaler changes a coefficient and not its test, so this goes through transformers."""
    coef = np.asarray(model.member("coef_"))
    columns = model.columns_after(covariates)
    terms = list(getattr(model.estimator, "term_names_", columns))
    strata = model.strata_terms
    if model.lacked_names(columns):
        terms = [with_names(name, columns) for name in terms]
        strata = [with_names(name, columns) for name in strata]
    names = [*covariates, *model.names_after(covariates)]
    if len(terms) != len(coef):
        raise ProtocolError("it needs one coefficient a covariate, or else term_names_.")

    positions = positions_of(term, terms, names)
    if len(positions) == 1:
        return _p_of_one(model, term, positions[0])
    if positions:
        return _p_of_several(model, term, positions)

    if any(term in sources_of(stratum, [*names, *columns]) for stratum in strata):
        raise NotOfferedError(f"{term} makes its strata, and so has no test.")
    made = model.columns_made(covariates)
    # It may be there under another name.
    steps = [part for part in model.preparations if not part.hides_terms]
    sources = sources_of(term, names)
    sources |= {column for column in made if sources & sources_of(column, names)}
    is_derived = any_derives_from(steps, sources, model.columns_used)
    if is_derived or not is_left_out(term, terms, names, made):
        raise ProtocolError(f"the model has no coefficient {term!r}. {suggestion(term, terms)}")
    return 1.0  # a term that was dropped does not reject


def _p_of_one(model: PlugIn, term: str, position: int) -> float:
    """z = b / se, by Student's t where clusters are few."""
    estimate = np.asarray(model.member("coef_"))[position]
    error = np.asarray(model.member("standard_errors_"))[position]
    if not (np.isfinite(estimate) and np.isfinite(error) and error > 0):
        raise ArithmeticError(f"{term} could not be estimated")
    return float(2 * upper_tail(abs(estimate / error), model.degrees_of_freedom([position])))


def _p_of_several(model: PlugIn, term: str, positions: list[int]) -> float:
    """chi-squared = z' R^-1 z, with R the correlations of the coefficients."""
    if set(positions) & set(getattr(model.estimator, "penalised_", ())):
        raise NotOfferedError(
            f"{term} is penalised, and so has fewer degrees of freedom than coefficients. Have the "
            "R code return its own p-value, as in list(p = ...), and leave out the term."
        )
    coef = np.asarray(model.member("coef_"))
    covariance = np.asarray(model.member("covariance_"))
    variance = covariance.diagonal()
    # An encoder that drops no level leaves one that is aliased. R gives it NA, with variance 0.
    positions = [k for k in positions if np.isfinite(coef[k]) and 0 < variance[k] < np.inf]
    if not positions:
        raise ArithmeticError(f"{term} could not be estimated")
    errors = np.sqrt(variance[positions])
    z = coef[positions] / errors
    correlation = covariance[np.ix_(positions, positions)] / np.outer(errors, errors)
    statistic = z @ np.linalg.pinv(correlation) @ z
    rank = int(np.linalg.matrix_rank(correlation))
    return joint_p(statistic, rank, model.degrees_of_freedom(positions))
