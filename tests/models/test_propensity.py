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


@pytest.mark.parametrize("seed", range(20))
def test_the_square_of_a_skewed_confounder_has_its_maximum(seed):
    marker, level = skewed(seed, 2)
    terms = np.hstack([marker, marker**2])
    surprise = level - fit_propensity(terms, level, 2, np.ones(N)).chances[:, 1]
    slopes = [surprise.mean(), *(surprise @ terms / terms.sum(axis=0))]
    assert slopes == pytest.approx([0, 0, 0], abs=1e-6)


@pytest.mark.parametrize("far_out", [1e3, 1e5, 1e7])
def test_a_treated_row_that_is_far_out_changes_nothing(far_out):
    marker, _ = skewed(0, 2)
    level = (np.random.default_rng(1).logistic(size=N) < 0.05 * marker[:, 0] ** 2 - 1).astype(int)
    terms = np.hstack([marker, marker**2])
    without = fit_propensity(terms, level, 2, np.ones(N)).chances
    terms = np.vstack([terms, [far_out, far_out**2]])
    chances = fit_propensity(terms, np.append(level, 1), 2, np.ones(N + 1)).chances
    assert chances[:-1] == pytest.approx(without, abs=1e-6)
