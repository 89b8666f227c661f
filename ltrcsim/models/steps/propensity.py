"""A multinomial logistic model of the treatment."""

from typing import NamedTuple

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.models.core.cholesky import guarded_factor, inverse_from, solved

_MOST_STEPS, _SETTLED = 25, 1e-8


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
    spread, others = terms.std(axis=0), range(1, n_levels)
    z = np.column_stack(
        [np.ones(len(terms)), (terms - terms.mean(axis=0)) / np.where(spread, spread, 1)]
    )
    beta, has = np.zeros((n_levels, z.shape[1])), level == np.arange(n_levels)[:, None]
    floor = np.full(beta[1:].size, 1e-13 * weight.sum())
    for _ in range(_MOST_STEPS):
        odds = np.exp((beta @ z.T).clip(-30, 30))
        p = odds / odds.sum(axis=0)
        blocks = [[(z.T * (weight * p[j] * ((j == k) - p[k]))) @ z for k in others] for j in others]
        factor = guarded_factor(np.block(blocks), floor)
        step = solved(factor, ((weight * (has - p))[1:] @ z).ravel())
        if np.abs(step).max() < _SETTLED and p.min() > 1e-10:
            return Propensity(p.T, z, np.nan_to_num(inverse_from(factor)))
        beta[1:] += step.reshape(n_levels - 1, -1)
    raise InputError(
        "The covariates predict some treatments perfectly, so no weights can balance them. Merge "
        "rare levels, or leave out the subjects who could have had only one treatment."
    )
