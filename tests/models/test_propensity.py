"""Chances near 0 or 1 are no separation."""

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from ltrcsim.errors import InputError
from ltrcsim.models.steps.propensity import fit_propensity

N = 1000


def skewed(seed, n_levels):
    rng = np.random.default_rng(seed)
    marker = rng.lognormal(1, 1.5, N)
    utility = np.outer(0.2 * marker - 1.5, np.arange(n_levels) > 0) + rng.gumbel(size=(N, n_levels))
    return marker[:, None], utility.argmax(axis=1)


@pytest.mark.parametrize("n_levels", [2, 3])
@pytest.mark.parametrize("seed", range(5))
def test_a_skewed_confounder_has_scikit_learns_chances(seed, n_levels):
    marker, level = skewed(seed, n_levels)
    theirs = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-10).fit(marker, level)
    twice = np.hstack([marker, 2 * marker])
    for terms in (marker, twice):
        chances = fit_propensity(terms, level, n_levels, np.ones(N)).chances
        assert chances.min() < 1e-10
        assert chances == pytest.approx(theirs.predict_proba(marker), abs=1e-6)


@pytest.mark.parametrize("n_levels", [2, 3])
@pytest.mark.parametrize("n_certain", [1, 20, 300, "all"])
def test_separation_is_refused(n_certain, n_levels):
    marker, level = skewed(0, n_levels)
    tells = (level == 1) & (n_certain == "all" or np.cumsum(level == 1) <= n_certain)
    with pytest.raises(InputError, match="predict some treatments perfectly"):
        fit_propensity(np.column_stack([marker, tells]), level, n_levels, np.ones(N))
