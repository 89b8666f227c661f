"""The terms of the working model that fills in what censoring and delayed entry hide.

They are a flexible function of each predicted risk, and the models' covariates. Each has a normal
prior, so that a small cohort gets little more than a line in the risk, and a large one the rest.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

# Standard deviations of the priors, on the scale of the log hazard.
_SD_OF_LINE = 2.0
_SD_OF_BEND = 0.3
_SD_OF_ALL_COVARIATES = 0.6
_KNOTS = (0, 0.1, 0.3, 0.5, 0.7, 0.9, 1)
_TAIL = 0.005  # the values beyond it are moved in, as one outlier would otherwise set a slope
_MOST_COVARIATE_TERMS = 30
_LEAST_RISK = 1e-6


class Terms(NamedTuple):
    values: np.ndarray  # of shape (terms, subjects)
    prior_sd: np.ndarray


def log_minus_log(risk: np.ndarray) -> np.ndarray:
    return np.log(-np.log1p(-risk.clip(_LEAST_RISK, 1 - _LEAST_RISK)))


def working_terms(
    risks: list[np.ndarray], covariates: pd.DataFrame, weight: np.ndarray, unseen: np.ndarray
) -> Terms:
    """`unseen` has rows that measure the lack of follow-up, to choose among many covariates."""
    values = []
    prior_sd = []
    distinct = {risk.tobytes(): risk for risk in risks}
    for risk in distinct.values():
        index = _standardised(log_minus_log(risk), weight)
        bends = _linear_splines(index, weight)
        values += [index, *bends]
        prior_sd += [_SD_OF_LINE] + [_SD_OF_BEND] * len(bends)

    columns = [term for _, column in covariates.items() for term in _terms_of(column, weight)]
    if len(columns) > _MOST_COVARIATE_TERMS:
        columns = _most_related(np.array(columns), unseen, weight)
    for column in columns:
        values.append(column)
        prior_sd.append(_SD_OF_ALL_COVARIATES / np.sqrt(len(columns)))
    return Terms(np.array(values), np.array(prior_sd))


def _terms_of(column: pd.Series, weight: np.ndarray) -> list[np.ndarray]:
    """A number and its square, or an indicator of each level. A missing value is a level."""
    if not pd.api.types.is_numeric_dtype(column) or column.nunique() <= 2:
        level = pd.factorize(column, use_na_sentinel=False)[0]
        commonest = np.argsort(-np.bincount(level, weight))[:_MOST_COVARIATE_TERMS]
        needed = commonest[1:] if len(commonest) <= 2 else commonest
        return [_standardised(1.0 * (level == k), weight) for k in needed]
    values = column.to_numpy(float, na_value=np.nan)
    is_known = np.isfinite(values)
    line = np.zeros(len(values))
    line[is_known] = _standardised(values[is_known], weight[is_known])
    terms = [line, (line**2 - 1) / 2]
    if not is_known.all():
        terms.append(_standardised(1.0 * is_known, weight))
    return terms


def _most_related(terms: np.ndarray, unseen: np.ndarray, weight: np.ndarray) -> list[np.ndarray]:
    """A covariate that goes with neither entry nor censoring causes no bias if it is left out."""
    measures = np.array([_standardised(measure, weight) for measure in unseen])
    strength = np.abs(terms @ (measures * weight).T).max(axis=1)
    return list(terms[np.argsort(-strength)[:_MOST_COVARIATE_TERMS]])


def _linear_splines(values: np.ndarray, weight: np.ndarray) -> list[np.ndarray]:
    """Each is 1 at its own knot, and 0 at the others."""
    knots = np.unique(np.quantile(values, _KNOTS, weights=weight, method="inverted_cdf"))
    return [np.interp(values, knots, heights) for heights in np.eye(len(knots))]


def _standardised(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL], weights=weight, method="inverted_cdf")
    if low == high:
        return np.zeros(len(values))
    values = values.clip(low, high)
    centred = values - np.average(values, weights=weight)
    return centred / np.sqrt(np.average(centred**2, weights=weight))
