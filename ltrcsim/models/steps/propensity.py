"""A multinomial logistic model of the treatment."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, softmax

from ltrcsim.errors import InputError
from ltrcsim.models.core.cholesky import guarded_factor, inverse_from, solved

_MOST_STEPS = 200
_ROUNDING = 1e-10  # in a row's log likelihood
_SETTLED = 1e-8


class Propensity(NamedTuple):
    chances: np.ndarray  # of shape (rows, levels)
    terms: np.ndarray  # standardised, after an intercept
    inverse: np.ndarray  # of the information

    def of(self, level: np.ndarray) -> np.ndarray:
        return self.chances[np.arange(len(level)), level]

    def scores(self, level: np.ndarray) -> np.ndarray:
        """The slopes of each row's log chance of its level, by the parameters."""
        surprise = (level[:, None] == np.arange(self.chances.shape[1])) - self.chances
        return (surprise[:, 1:, None] * self.terms[:, None, :]).reshape(len(level), -1)


def fit_propensity(
    terms: np.ndarray, level: np.ndarray, n_levels: int, weight: np.ndarray
) -> Propensity:
    """Maximise sum w log p(level), where p(j) is proportional to exp(beta_j z) and beta_0 = 0.

    Newton's steps settle only if the maximum is finite. So a chance near 0 or 1 is no fault, as in
    the tail of a skewed covariate, but steps that go on for ever mean separation.
    """
    z = np.column_stack([np.ones(len(terms)), _standardised(terms)])
    has = level == np.arange(n_levels)[:, None]
    others = range(1, n_levels)
    beta = np.zeros((n_levels, z.shape[1]))

    def log_likelihood(coefficients: np.ndarray) -> float:
        return weight @ log_softmax(coefficients @ z.T, axis=0)[level, np.arange(len(level))]

    rank = 0
    for _ in range(_MOST_STEPS):
        p = softmax(beta @ z.T, axis=0)
        blocks = [[(z.T * (weight * p[j] * ((j == k) - p[k]))) @ z for k in others] for j in others]
        information = np.block(blocks)
        factor = guarded_factor(information, 1e-13 * (weight.sum() + information.diagonal()))
        # A term is dropped if others repeat it. One that goes later has run off to infinity.
        estimable = np.count_nonzero(factor.diagonal())
        rank = max(rank, int(estimable))
        if estimable < rank:
            break
        step = solved(factor, ((weight * (has - p))[1:] @ z).ravel())
        step = np.vstack([np.zeros(z.shape[1]), step.reshape(n_levels - 1, -1)])
        # By each row's log odds: a tiny step still moves a row that is far out.
        if (np.abs(step @ z.T) < _SETTLED * (1 + np.abs(beta @ z.T))).all():
            return Propensity(p.T, z, np.nan_to_num(inverse_from(factor)))
        # A row far out in a covariate can make a whole step overshoot.
        least = log_likelihood(beta) - _ROUNDING * weight.sum()
        while log_likelihood(beta + step) < least:
            step /= 2
        beta += step
    raise InputError(
        "The covariates predict some treatments perfectly, so no weights can balance them. Merge "
        "rare levels, or leave out the subjects who could have had only one treatment."
    )


def _standardised(terms: np.ndarray) -> np.ndarray:
    """By the median, since a far tail would leave the other rows with all but the same value."""
    centred = terms - np.median(terms, axis=0)
    spread = np.median(np.abs(centred), axis=0)
    spread = np.where(spread > 0, spread, centred.std(axis=0))
    return centred / np.where(spread > 0, spread, 1)
