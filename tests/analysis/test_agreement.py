import numpy as np
import pandas as pd
import pytest
from scipy import stats
from verdict_rates import KINDS, failure_rate

from ltrcsim.analysis.agreement import agreement


def cells(z, **columns):
    z = np.array(z, float)
    plain = {"series": "a", "data": range(len(z)), "mean": 0.0, "trials": 1e7, "share_of": np.nan}
    return pd.DataFrame({"gap": z, "gap_se": 1.0} | plain | columns)


@pytest.mark.parametrize(("z", "holds"), [(3.70, True), (-3.72, False)])
def test_the_worst_of_24_cells_may_reach_the_bound_of_half_a_percent(z, holds):
    found = agreement(cells([z, *[0] * 23]))
    assert found.holds == holds
    assert found.cell_chances[0] == pytest.approx(48 * stats.norm.sf(abs(z)), rel=1e-4)


@pytest.mark.parametrize(("each", "holds"), [(0.70, True), (0.71, False)])
def test_a_shift_that_sixteen_cells_share_fails_from_a_z_of_2_81(each, holds):
    found = agreement(cells([each] * 16))
    assert found.holds == holds and found.shifts["z"].item() == pytest.approx(4 * each)
    assert agreement(cells([each] * 16, data=np.arange(16) // 8)).shifts["z"].item() == (
        pytest.approx(np.sqrt(2) * each)
    )


def test_a_share_is_judged_by_the_likelihood_ratio():
    found = agreement(cells([0.15], mean=0.95, trials=100, share_of=200))
    table = [[95, 5], [160, 40]]
    expected = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood").pvalue
    assert found.cell_chances[0] == pytest.approx(expected)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_a_correct_table_seldom_fails(kind):
    assert failure_rate(kind, 24, 0, 300) <= 0.025  # 1% and its Monte Carlo error


def test_a_table_that_is_off_by_a_standard_error_usually_fails():
    assert failure_rate("means", 24, 1, 100) > 0.75
