"""Who has reached an endpoint before they enter."""

import numpy as np
import pandas as pd
import pytest

from ltrcsim import KaplanMeier, Steps
from ltrcsim.errors import InputError
from ltrcsim.generators import Design

PROGRESSIVE = {
    "well": {"ill": {"hazard": 0.5}, "dead": {"hazard": 0.1}},
    "ill": {"worse": {"hazard": 1}},
    "worse": {"dead": {"hazard": 0.2}},
}
RECOVERING = {"well": {"ill": {"hazard": 0.5}}, "ill": {"well": {"hazard": 1}}}


def survival(states, steps, by_covariate):
    design = Design(
        20_000,
        variables={"x": "bernoulli(0.5)"},
        states=states,
        entry="bernoulli(0.7) * uniform(0, 2)",
        end_of_study=4,
        observed=["x", "state"] if by_covariate else ["x"],
    )
    sample = design.sample(np.random.default_rng(0))
    model = Steps(steps, KaplanMeier())
    if by_covariate:
        model.fit(pd.DataFrame(sample.X), sample.y, groups=sample.groups)
    else:
        model.fit_cohort(sample.cohort)
    return model.summary([2])["survival"].item()


@pytest.mark.parametrize("by_covariate", [True, False])
@pytest.mark.parametrize(("ends", "hazard"), [("any", 0.6), (["ill"], 0.5), (["ill", "dead"], 0.6)])
def test_those_in_any_later_state_are_left_out(ends, hazard, by_covariate):
    found = survival(PROGRESSIVE, [{"endpoint": ends}], by_covariate)
    assert found == pytest.approx(np.exp(-2 * hazard), abs=0.012)


@pytest.mark.parametrize("ends", ["any", ["ill"]])
def test_a_state_that_can_recur_is_refused_and_the_remedy_works(ends):
    with pytest.raises(InputError, match=r"keep: first\(start\) == 0"):
        survival(RECOVERING, [{"endpoint": ends}], True)
    found = survival(RECOVERING, [{"keep": "first(start) == 0"}, {"endpoint": ends}], True)
    assert found == pytest.approx(np.exp(-1), abs=0.02)


@pytest.mark.parametrize("by_covariate", [True, False])
def test_a_landmark_leaves_the_states_known(by_covariate):
    found = survival(PROGRESSIVE, [{"landmark": 1}, {"endpoint": "any"}], by_covariate)
    assert found == pytest.approx(np.exp(-0.6), abs=0.02)
