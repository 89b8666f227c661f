"""A row of enormous risk, as from a mistyped covariate, must not spoil the other risk sets."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ltrcsim import CoxPH, survival_target
from ltrcsim.errors import ConvergenceWarning
from ltrcsim.models.regression.kernels.range_sums import sums_by_position, sums_by_range

OUTLIERS = [25, 33, 36, 40, 68, 76, 100, 600]


def cohorts(outlier):
    """A cohort; and the same with a first row that enters late and dies before anyone else does.

    Its risk set holds nothing of weight but itself, so it adds nothing to the partial likelihood.
    """
    rng = np.random.default_rng(0)
    X, start = rng.normal(size=(200, 2)), rng.random(200)
    stop, event = start + rng.exponential(size=200) * np.exp(-X[:, 0]), rng.random(200) < 0.8
    X[0], start[0], stop[0], event[0] = (outlier, 0), 1.5, 1.5 + 1e-9, True
    y = survival_target(start=start, stop=stop, event=event)
    return (X[1:], y[1:]), (X, y)


@pytest.mark.parametrize("outlier", OUTLIERS)
@pytest.mark.parametrize("robust", [False, True])
def test_estimates_and_errors_are_those_without_the_row(outlier, robust):
    plain, extreme = (CoxPH(robust=robust).fit(*cohort) for cohort in cohorts(outlier))
    assert extreme.coef_ == pytest.approx(plain.coef_, 1e-6)
    assert extreme.standard_errors_ == pytest.approx(plain.standard_errors_, 1e-6)


@pytest.mark.parametrize("outlier", OUTLIERS[1:])
@pytest.mark.parametrize("robust", [False, True])
def test_the_test_of_proportional_hazards_no_longer_moves_with_the_row(outlier, robust):
    tests = (
        CoxPH(robust=robust).fit(*cohorts(value)[1]).proportional_hazards_test()["chi_squared"]
        for value in (OUTLIERS[0], outlier)
    )
    assert next(tests).tolist() == pytest.approx(next(tests).tolist(), 1e-5)


@pytest.mark.parametrize("robust", [False, True])
def test_a_risk_that_overflows_gets_one_warning(robust):
    with pytest.warns(ConvergenceWarning, match="'x0'") as caught:
        CoxPH(robust=robust).fit(*cohorts(999)[1])
    assert len(caught) == 1


@given(st.integers(0, 40), st.integers(0, 10**6))
def test_range_sums_match_the_sums_of_their_own_terms(size, seed):
    rng = np.random.default_rng(seed)
    first, end = np.sort(rng.integers(0, size + 1, (2, 30)), axis=0)
    covers = (first[:, None] <= np.arange(size)) & (np.arange(size) < end[:, None])
    of_ranges, of_positions = (10 ** rng.uniform(-100, 100, (n, 3)) for n in (30, size))
    found = sums_by_position(first, end, of_ranges, size)
    assert found == pytest.approx(covers.T @ of_ranges, 1e-14, 0)
    assert sums_by_range(first, end, of_positions) == pytest.approx(covers @ of_positions, 1e-14, 0)
