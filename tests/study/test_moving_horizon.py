"""A study of a restricted mean to the end of follow-up."""

import pandas as pd
import pytest
from helpers import write_study

MEAN = {"_target_": "ltrcsim.RestrictedMean", "by": "arm", "horizon": "follow_up"}
IN_STEPS = {"_target_": "ltrcsim.Steps", "steps": [{"landmark": 0.5}], "estimator": MEAN}


@pytest.fixture
def run(cli, tmp_path):
    def run(effect, method=MEAN, **config):
        generator = {
            "_target_": "ltrcsim.generators.Design",
            "n": "${setting.n}",
            "variables": {"arm": "bernoulli(0.5)"},
            "hazard": f"0.3 * exp({effect} * arm)",
            "censoring": "uniform(1, 3)",
            "observed": ["arm"],
        }
        words = write_study(tmp_path, generator=generator, methods={"mean": method}, **config)
        return cli(*words, "trials=10", "jobs=1")

    return run


def test_it_serves_a_test_and_an_estimand_without_a_truth(run, tmp_path):
    outcomes = {"rejects": {"_target_": "ltrcsim.study.outcomes.Rejects"}}
    assert run(-1, outcomes=outcomes, estimands={"gain": {"estimate": "difference"}}).status == 0
    assert not pd.read_csv(tmp_path / "out/mine/summary.csv")["failed"].any()


@pytest.mark.parametrize(
    ("effect", "method", "estimate", "truth"),
    [
        (-1, MEAN, "difference", 0.4),
        (-1, MEAN, "difference", 0),
        (-1, IN_STEPS, "ratio", {"population": 10_000}),
        (0, MEAN, "mean_1", 2),
        (0, MEAN, "difference", 0.4),
    ],
)
def test_a_fixed_truth_is_refused_before_the_run(run, tmp_path, effect, method, estimate, truth):
    done = run(effect, method, estimands={"gain": {"estimate": estimate, "truth": truth}})
    assert done.status == 2 and "differs from trial to trial" in done.err
    assert not (tmp_path / "out/mine").exists()


def test_a_number_as_the_horizon_is_a_remedy(run):
    estimands = {"gain": {"estimate": "difference", "truth": 0.4}}
    assert run(-1, MEAN | {"horizon": 2}, estimands=estimands).status == 0


@pytest.mark.parametrize(("estimate", "truth"), [("difference", 0), ("ratio", 1)])
def test_no_effect_makes_the_truth_certain(run, estimate, truth):
    assert run(0, estimands={"gain": {"estimate": estimate, "truth": truth}}).status == 0


def test_the_study_may_say_that_there_is_no_effect(run):
    estimands = {"gain": {"estimate": "difference", "truth": 0}}
    assert run(1e-6, estimands=estimands, no_effect=True).status == 0
