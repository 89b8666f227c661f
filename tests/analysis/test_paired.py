import numpy as np
import pytest
from scipy import stats

from ltrcsim.analysis.paired import paired_difference


def test_the_interval_and_p_value_are_those_of_the_paired_t_test():
    rng = np.random.default_rng(0)
    shared = rng.normal(0, 5, 14)
    first, second = shared + rng.normal(0.4, 1, 14), shared + rng.normal(0, 1, 14)
    first[3] = second[8] = np.nan
    both = ~np.isnan(first + second)
    test = stats.ttest_rel(first[both], second[both])
    paired = paired_difference(first, second)
    assert paired.pairs == 12
    assert paired.difference == pytest.approx(np.mean((first - second)[both]))
    assert (paired.lower, paired.upper) == pytest.approx(test.confidence_interval())
    assert paired.p_value == pytest.approx(test.pvalue)
    assert paired.share_below == pytest.approx((first < second).sum() / 12)


def test_a_difference_of_rounding_is_a_tie():
    paired = paired_difference(np.array([0.1 + 0.2, 1, 2]), np.array([0.3, 2, 1]))
    assert (paired.share_below, paired.share_above) == pytest.approx((1 / 3, 1 / 3))


@pytest.mark.parametrize(("above", "below"), [(0.02, 0), (0.05, 0.01), (0.3, 0.2), (0.97, 0)])
def test_the_interval_of_two_rates_covers_even_where_few_trials_differ(above, below):
    trials, coverage = 40, 0
    for n_above in range(trials + 1):
        for n_below in range(trials + 1 - n_above):
            counts = [n_above, n_below, trials - n_above - n_below]
            first, second = np.repeat([1.0, 0, 0], counts), np.repeat([0.0, 1, 0], counts)
            paired = paired_difference(first, second, is_rate=True)
            assert paired.lower <= paired.difference <= paired.upper
            chance = stats.multinomial.pmf(counts, trials, [above, below, 1 - above - below])
            coverage += chance * (paired.lower <= above - below <= paired.upper)
    assert coverage > 0.94
