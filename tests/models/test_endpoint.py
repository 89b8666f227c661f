"""Who has reached an endpoint before they enter."""

import numpy as np
import pandas as pd
import pytest

from ltrcsim import KaplanMeier, Steps, survival_target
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


@pytest.mark.parametrize("by_covariate", [True, False])
@pytest.mark.parametrize("ends", ["any", ["ill", "dead"]])
@pytest.mark.parametrize("before", [[], [{"landmark": 1}]])
def test_a_new_clock_does_not_hide_who_entered_past_it(before, ends, by_covariate):
    found = survival(PROGRESSIVE, [*before, {"clock": "entry"}, {"endpoint": ends}], by_covariate)
    assert found == pytest.approx(np.exp(-1.2), abs=0.02)


def test_ignoring_entry_does_not_hide_it_either():
    one, other = ["ignore_entry", {"endpoint": "any"}], [{"endpoint": "any"}, "ignore_entry"]
    assert survival(PROGRESSIVE, one, True) == survival(PROGRESSIVE, other, True)


def test_on_the_clock_of_entry_an_event_that_recurs_is_the_first_after_entry():
    recurring = {"on": {"on": {"hazard": 0.5}}}
    found = survival(recurring, [{"clock": "entry"}, {"endpoint": "any"}], False)
    assert found == pytest.approx(np.exp(-1), abs=0.012)


@pytest.mark.parametrize("by_covariate", [True, False])
def test_the_later_states_can_be_studied_by_themselves(by_covariate):
    design = Design(20_000, states=PROGRESSIVE, end_of_study=9, observed=["state"])
    sample = design.sample(np.random.default_rng(0))
    steps = [{"keep": "state == 'worse'"}, {"endpoint": ["dead"]}, {"clock": "entry"}]
    model = Steps(steps, KaplanMeier())
    if by_covariate:
        model.fit(pd.DataFrame(sample.X), sample.y, groups=sample.groups)
    else:
        model.fit_cohort(sample.cohort)
    assert model.summary([2])["survival"].item() == pytest.approx(np.exp(-0.4), abs=0.012)
    assert not model.preparation_.counts_from_entry  # a test set has those stays too


@pytest.mark.parametrize("goes_on", [True, False])
def test_a_region_that_is_called_state_leaves_nobody_out(goes_on):
    rows = pd.DataFrame(
        [(1, 0, 1, 1, 1), (2, 0, 2, 2, 1), (3, 0, 3, 1, 2), (4, 0, 4, 0, 3), (1, 1, 5, 2, 1)],
        columns=["id", "start", "stop", "cause", "state"],
    )[: 4 + goes_on]
    y = survival_target(start=rows.start, stop=rows.stop, event=rows.cause, censored=0)
    model = Steps([{"endpoint": [1]}], KaplanMeier()).fit(rows[["state"]], y, groups=rows.id)
    assert model.summary([3])["survival"].item() == pytest.approx(3 / 4 * 1 / 2)
