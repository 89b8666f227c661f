"""The kernels that work on several values at once give what the plain operations give."""

from decimal import Decimal

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ltrcsim.models.kernels.exponential import exponentiate
from ltrcsim.models.kernels.short_vectors import add_scaled, set_scaled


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
