"""Conditions on categories."""

import numpy as np
import pandas as pd
import pytest

from ltrcsim import KaplanMeier, Steps, survival_target
from ltrcsim.errors import InputError

X = pd.DataFrame(
    {
        "stage": pd.Categorical([1, 2, 4, 4, 2, 1], [1, 2, 3, 4], ordered=True),
        "grade": pd.Categorical([*"lmhhml"], [*"lmh"], ordered=True),
        "site": pd.Categorical([7, 8, 7, 8, 7, 8]),
    }
)
Y = survival_target(stop=np.arange(1, 7), event=np.ones(6))


@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ("stage >= 3", [3, 4]),
        ("2 < stage", [3, 4]),
        ("stage == 2", [2, 5]),
        ("stage %in% c(1, 4)", [1, 3, 4, 6]),
        ('grade < "h"', [1, 2, 5, 6]),
        ('first(grade) >= "m" and site == 7', [3, 5]),
    ],
)
def test_a_category_is_compared_with_its_levels_in_its_own_order(condition, kept):
    model = Steps([{"keep": condition}], KaplanMeier()).fit(X, Y)
    assert model.summary()["time"].tolist() == kept
    assert model.prepare(X.astype(object), Y)["y"]["stop"].tolist() == kept


@pytest.mark.parametrize(
    ("condition", "message"), [("site > 7", "have an order"), ("stage > 2.5", "none of the levels")]
)
def test_an_order_that_is_unknown_is_refused(condition, message):
    with pytest.raises(InputError, match=message):
        Steps([{"keep": condition}], KaplanMeier()).fit(X, Y)


def test_a_derived_category_keeps_its_order():
    steps = [{"derive": {"at_first": "first(grade)"}}, {"keep": 'at_first >= "m"'}]
    assert Steps(steps, KaplanMeier()).fit(X, Y).summary()["time"].tolist() == [2, 3, 4, 5]
