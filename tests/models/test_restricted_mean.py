"""Restricted means to the last time to which every group is followed."""

import pandas as pd
import pytest
from known_truths import follow_up_level

from ltrcsim import RestrictedMean, load_dataset, survival_target
from ltrcsim.errors import InputError


def test_the_means_are_rs():
    """In survival's pbc[1:312, ], with the groups' shorter follow-up as tau:

    summary(survfit(Surv(time, status == 2) ~ spiders), rmean = tau)$table
    """
    rows = load_dataset("pbc")
    y = survival_target(stop=rows.stop, event=rows.event)
    model = RestrictedMean("spiders", horizon="follow_up").fit(rows, y)
    assert model.horizon_ == 4500
    means = model.summary()[["estimate", "se"]][:2]
    assert means.to_numpy().T.ravel() == pytest.approx(
        [3264.9728868, 2145.4490321, 110.62028939, 185.40868357], rel=1e-7
    )


def test_a_horizon_past_the_follow_up_is_refused_with_a_remedy_that_works():
    X = pd.DataFrame({"arm": [0, 0, 0, 1, 1, 1]})
    y = survival_target(stop=[1, 2, 2.5, 1.5, 2.7, 2.9], event=[1, 0, 0, 1, 1, 0])
    with pytest.raises(InputError, match="The horizon 'follow_up' is the last time"):
        RestrictedMean("arm", horizon=3).fit(X, y)
    model = RestrictedMean("arm", horizon="follow_up").fit(X, y)
    assert model.horizon_ == 2.5
    assert model.estimates_["difference"]["estimate"] == pytest.approx(0.5 / 3)
    with pytest.raises(InputError, match="a number or 'follow_up', not 'followup'"):
        RestrictedMean("arm", horizon="followup").fit(X, y)


@pytest.mark.slow
def test_its_test_holds_its_level():
    assert 0.03 <= follow_up_level("unequal dropout", 1000)["rejects"] <= 0.07
