"""A quicker way through a kernel or through numba must give what the usual way gives."""

import gc

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ltrcsim import LTRCART, LTRCIT, survival_target
from ltrcsim.support.linking import linking_once


@pytest.mark.parametrize("Tree", [LTRCIT, LTRCART])
@settings(max_examples=15, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6))
def test_a_covariate_that_is_all_missing_but_one_changes_no_surrogate(Tree, seed):
    """Complete data have a scan of their own."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(120, 1)) + rng.normal(size=(120, 4)) / 2
    y = survival_target(stop=rng.exponential(np.exp(-3 * X[:, 0])), event=np.ones(120))
    idle = np.append(1, np.full(119, np.nan))
    plain, general = (Tree(max_depth=2).fit(own, y).tree_ for own in (X, np.c_[X, idle]))
    assert len(plain.levels) and plain.levels.tolist() == general.levels.tolist()


def test_numba_is_left_as_it_was_for_a_users_own_code():
    with pytest.raises(ZeroDivisionError), linking_once():
        raise ZeroDivisionError
    part = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)(lambda x: x * x)
    assert numba.njit(lambda x: part(x) + 1)(3) == 10
    (compiled,) = part.overloads.values()
    assert compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name)
    assert gc.isenabled()
