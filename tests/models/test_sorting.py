import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ltrcsim.models.trees.kernels.sorting import sorted_orders

anything = st.floats(allow_infinity=False) | st.sampled_from([0.0, -0.0, 1.0, np.nan, -np.nan])
crowded = st.integers(-40, 40).map(lambda k: 1 + k * 2.0**-52)


@given(st.lists(anything | crowded, min_size=1) | st.lists(crowded, min_size=30))
def test_the_order_is_that_of_a_stable_argsort_and_no_tie_is_missed(values):
    x = np.array([values, [-value for value in values]])
    order, tied = sorted_orders(x)
    assert order.tolist() == x.argsort(kind="stable").tolist()
    assert (tied | (np.diff(np.sort(x) / 2) != 0).all(axis=1)).all()
