"""Quick, seeded forms of the checks in scripts/known_truths.py."""

import known_truths as truths
import pytest
from helpers import early_zeros_allowed
from scipy.stats import binom


@pytest.mark.parametrize("kind", truths.FOLLOW_UPS)
def test_each_score_ranks_the_truth_first(kind):
    assert min(truths.truth_ranks_first(kind, 6).values()) == 1


@pytest.mark.parametrize("kind", truths.DEPENDENCES)
@pytest.mark.slow
def test_tests_and_intervals_hold_their_level(kind):
    low, high = binom.ppf([0.001, 0.999], 200, [0.03, 0.07]) / 200
    for name, rate in truths.levels(kind, 200).items():
        assert low < rate <= high, name


@pytest.mark.slow
def test_bootstrap_intervals_cover():
    assert max(truths.bootstrap_misses("delayed", 30, n=150).values()) <= 5 / 30


@early_zeros_allowed
def test_shrinkage_brings_curves_on_the_age_scale_nearer_the_truth():
    errors = truths.shrinkage_error(300, 30)
    assert errors["shrinkage=10"] < 0.8 * errors["shrinkage=0"]
