"""A population's true value is never the reference's extrapolation."""

import numpy as np
import pandas as pd
import pytest
from helpers import write_study

DESIGN = {"_target_": "ltrcsim.generators.Design", "n": 100, "hazard": "0.2 + 0 * x"} | {
    "variables": {"x": "bernoulli(0.5)"},
    "observed": ["x"],
}


@pytest.fixture
def run(cli, tmp_path):
    def run(method, time, **design):
        words = write_study(
            tmp_path,
            generator=DESIGN | design,
            methods={"reference": method},
            outcomes={},
            estimands={"late": {"survival": {"time": time}, "truth": {"population": 5000}}},
        )
        return cli(*words, "trials=2", "jobs=1")

    return run


def after(*steps):
    weibull = {"_target_": "ltrcsim.WeibullPH"}
    return {"_target_": "ltrcsim.Steps", "steps": list(steps), "estimator": weibull}


@pytest.mark.parametrize(
    ("steps", "design"),
    [
        ([{"cut": {"date": 3}}], {"end_of_study": 10}),
        ([{"cut": {"date": 3}}], {}),  # everyone has the event in the end
        ([{"cut": {"events": 40}}], {"end_of_study": 10}),
        ([{"landmark": 4}, {"clock": "entry"}], {"end_of_study": 10}),
    ],
)
def test_a_time_past_the_follow_up_that_steps_leave_is_refused(run, steps, design):
    ran = run(after(*steps), 8, **design)
    assert ran.status == 2
    assert "its steps keep follow-up only to" in ran.err
    assert "Give its truth as a number" in ran.err


def test_a_time_at_the_cut_has_its_true_value(run, tmp_path):
    assert run(after({"cut": {"date": 3}}), 3, end_of_study=10).status == 0
    truth = pd.read_csv(tmp_path / "out/mine/truths.csv")["value"][0]
    assert truth == pytest.approx(np.exp(-0.2 * 3), abs=0.025)


@pytest.mark.parametrize("method", ["ltrcsim.CoxPH", "ltrcsim.KaplanMeier"])
def test_a_time_that_staggered_recruits_never_reach_is_refused_with_the_remedy(run, method):
    ran = run({"_target_": method}, 5, end_of_study=5, recruitment="uniform(0, 1)")
    assert ran.status == 2
    assert "Give its truth as a number" in ran.err
