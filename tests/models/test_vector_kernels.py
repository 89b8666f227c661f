"""The kernels that work on several values at once give what the plain operations give."""

from decimal import Decimal

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ltrcsim import LTRCART, survival_target
from ltrcsim.models.regression.kernels.exponential import exponentiate
from ltrcsim.models.regression.kernels.short_vectors import add_scaled, set_scaled


@numba.njit
def exponentials(values):
    found = values.copy()
    exponentiate(found)
    return found


@numba.njit
def change_middle_rows(matrix, values, scale):
    add_scaled(matrix[1], values, scale)
    set_scaled(matrix[3], values, scale)


@pytest.mark.parametrize("largest", [1e-8, 1, 30, 700])
def test_exponentials_are_right_to_the_last_digit(largest):
    values = np.append(np.random.default_rng(0).uniform(-largest, largest, 5000), [700, -700])
    exact = np.array([float(Decimal(x).exp()) for x in values])
    assert (abs(exponentials(values) - exact) <= np.spacing(exact)).all()


@given(st.lists(st.floats(-800, 800) | st.sampled_from([np.nan, np.inf, -np.inf]), max_size=40))
def test_exponentials_overflow_and_underflow_as_numpys_do(values):
    with np.errstate(over="ignore"):
        expected = np.exp(values)
    assert exponentials(np.array(values)) == pytest.approx(expected, 1e-15, 1e-323, nan_ok=True)


def test_the_exponential_of_zero_is_exactly_one():
    assert exponentials(np.zeros(9)).tolist() == [1] * 9


@pytest.mark.parametrize("size", [*range(10), 35, 102])
def test_short_vectors_are_scaled_exactly_and_their_neighbours_left_alone(size):
    rng = np.random.default_rng(size)
    matrix, values = rng.normal(size=(5, size)), rng.normal(size=size)
    expected = matrix.copy()
    expected[1] += 0.3 * values
    expected[3] = 0.3 * values
    change_middle_rows(matrix, values, 0.3)
    assert matrix.tolist() == expected.tolist()


@pytest.mark.filterwarnings("ignore::ltrcsim.errors.ZeroSurvivalWarning")
@given(st.integers(0, 10**6), st.sampled_from([60, 300, 900]))
def test_a_shared_list_of_cuts_gives_the_tree_that_separate_lists_give(seed, n):
    """A column of missing values makes each covariate be judged by itself."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(n), rng.integers(0, 3, (n, 2)), rng.random((n, 2))])
    X = np.hstack([X, -X])  # every cut has a twin, and the first must win
    y = survival_target(stop=rng.exponential(1 + X[:, 1]), event=rng.random(n) < 0.8)
    shared, separate = (
        LTRCART(cv=None).fit(columns, y).tree_
        for columns in (X, np.column_stack([X, np.full(n, np.nan)]))
    )
    assert shared.feature.tolist() == separate.feature.tolist()
    assert np.array_equal(shared.threshold, separate.threshold, equal_nan=True)
    assert 0 < shared.feature.max() < 5
