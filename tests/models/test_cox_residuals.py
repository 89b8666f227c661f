"""The robust test of proportional hazards."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import cohort, in_pieces
from known_truths import trend_levels

from ltrcsim import CoxPH, FineGray, survival_target
from ltrcsim.models.core.sandwich import Sandwich


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["30 strata", "10 clusters"])
def test_the_robust_test_holds_its_level(kind):
    """The plain sandwich rejects about 12% and 1%. The bounds allow for so few samples."""
    assert 0.02 < trend_levels(kind, 400)["global"] < 0.08


def test_the_robust_test_finds_a_fading_effect():
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=300)
    y = survival_target(stop=rng.weibull(np.where(x, 0.7, 1.5)), event=np.ones(300))
    model = CoxPH().fit(x[:, None], y, rng.uniform(5, 15, 300))
    assert model.proportional_hazards_test()["p"]["global"] < 1e-4


def test_with_few_units_the_p_value_is_near_that_of_all_changes_of_sign():
    scores = np.random.default_rng(0).normal(size=(12, 3))
    sums = np.array(list(itertools.product([-1, 1], repeat=12))) @ scores
    statistics = (sums @ np.linalg.inv(scores.T @ scores) * sums).sum(axis=1)
    ones = np.ones(12)
    sandwich = Sandwich(2 * np.arange(12), ones, ones, True)
    p = sandwich.score_test_p(np.quantile(statistics, 0.95), scores, ones)
    assert p == pytest.approx(0.05, abs=0.01)


def test_no_more_clusters_than_terms_reject_nothing():
    X, y = cohort()
    model = CoxPH(robust=True).fit(X, y, groups=np.arange(len(y)) % 2)
    assert model.proportional_hazards_test()["p"]["global"] == 1


def test_cutting_the_follow_up_into_rows_changes_nothing():
    X, y = cohort(tied=True)
    weight = np.random.default_rng(0).uniform(5, 15, len(y))
    pieces, source = in_pieces(y, 0)
    whole = CoxPH().fit(X, y, weight).proportional_hazards_test()
    cut = CoxPH().fit(X[source], pieces, weight[source], source).proportional_hazards_test()
    pd.testing.assert_frame_equal(cut, whole)


def test_fine_grays_counts_stand_for_copies():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 2))
    cause = rng.integers(3, size=60)
    y = survival_target(stop=rng.exponential(size=60), event=cause, censored=0)
    count = rng.integers(1, 4, 60)
    rows = np.repeat(np.arange(60), count)
    counted = FineGray(1, robust=False, censoring="weighted").fit(X, y, count)
    copied = FineGray(1, censoring="weighted").fit(X[rows], y[rows])
    pd.testing.assert_frame_equal(
        counted.proportional_hazards_test(), copied.proportional_hazards_test()
    )
