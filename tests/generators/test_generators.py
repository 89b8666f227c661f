"""The closed forms are written out here from the paper, and not read from the configs."""

import numpy as np
import pytest
from helpers import seeds
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from ltrcsim import CoxPH, check_no_overlap
from ltrcsim.errors import InputError
from ltrcsim.generators import Exponential, Gompertz, TimeVarying, Weibull
from ltrcsim.generators.ready_made.distributions import piecewise_times
from ltrcsim.runner.plan import plan_experiment
from ltrcsim.study.config.compose import load_request
from ltrcsim.study.trial import TrialRunner

LEVEL = 1e-3
TREE = {
    "exponential": lambda t, k: np.exp(-np.take([0.1, 0.23, 0.4, 0.9], k) * t),
    "weibull_i": lambda t, k: np.exp(-((t / np.take([10, 6.2, 4.3, 2], k)) ** 3)),
    "weibull_d": lambda t, k: np.exp(-((t / np.take([7, 3, 2.5, 1], k)) ** 0.9)),
    "lognormal": lambda t, k: stats.norm.sf(
        np.log(t), np.take([2, 1.7, 1.3, 0.5], k), np.take([0.3, 0.2, 0.3, 0.5], k)
    ),
    "bathtub": lambda t, k: (
        np.exp(-np.take([0.01, 0.05, 0.1, 0.7], k) * t**2 / 2) / (1 + 5 * t) ** 0.2
    ),
}
THETA = {
    "exponential": lambda t, theta: np.exp(-np.exp(theta) * t),
    "weibull_i": lambda t, theta: np.exp(-((t / (10 * np.exp(theta))) ** 2)),
    "weibull_d": lambda t, theta: np.exp(-((t / (5 * np.exp(theta))) ** 0.5)),
}
UNRELATED = {
    "exponential": stats.expon(scale=4),
    "weibull": stats.weibull_min(0.9, scale=2),
    "lognormal": stats.lognorm(0.4, scale=np.exp(1.4)),
}
VARYING = {
    "exponential": (Exponential(0.1), lambda t: 0.1, 0.8, 1.4),
    "weibull": (Weibull(0.8, rate=0.3), lambda t: 0.24 * t**-0.2, 0.9, 1.6),
    "gompertz": (Gompertz(0.2, 0.1), lambda t: 0.2 * np.exp(0.1 * t), 1.2, 2.0),
}


def trial(experiment, *overrides, **values):
    grid = [f"grid.{axis}=[{value}]" for axis, value in values.items()]
    config = load_request([f"experiment={experiment}", *grid, *overrides]).experiments[experiment]
    return TrialRunner(1, plan_experiment(experiment, config).settings[0], []).trial(0)


def is_uniform(values):
    return stats.kstest(values, "uniform").pvalue > LEVEL


def leaf_of(X):
    return np.where(X[:, 0] <= 2, X[:, 1] - 1, 2 + (X[:, 2] > 1)).astype(int)


@pytest.mark.parametrize("name", TREE)
def test_tree_times_match_their_survival_functions(name):
    drawn = trial(
        "recovery",
        "generator.censoring_mean=null",
        censoring="light",
        distribution=name,
        n=20000,
        truncation=3,
    )
    survival, train, test = TREE[name], drawn.train, drawn.test
    for leaf in range(4):
        assert is_uniform(survival(test.y["stop"][leaf_of(test.X) == leaf], leaf))
    leaves = leaf_of(train.X)
    assert is_uniform(survival(train.y["stop"], leaves) / survival(train.y["start"], leaves))
    seen = [integrate.quad(survival, 0, 3, (leaf,))[0] / 3 for leaf in range(4)]
    assert train.truncation_rate == pytest.approx(1 - np.dot(seen, [0.2, 0.2, 0.3, 0.3]), abs=0.012)


@pytest.mark.parametrize("name", THETA)
@pytest.mark.parametrize("experiment", ["prediction_ph", "prediction_nonlinear"])
def test_theta_times_match_their_survival_functions(experiment, name):
    test = trial(experiment, distribution=name, n=20000).test
    s = test.X[:, 0] + test.X[:, 1]
    theta = -s if experiment == "prediction_ph" else -(np.cos(np.pi * s) + np.sqrt(s))
    assert is_uniform(THETA[name](test.y["stop"], theta))


@pytest.mark.parametrize("name", UNRELATED)
def test_unrelated_times_match_their_survival_functions(name):
    test = trial("selection_bias", "generator.n=20000", distribution=name).test
    assert is_uniform(UNRELATED[name].sf(test.y["stop"]))


def test_censoring_is_exponential_from_entry():
    y = trial("recovery", distribution="exponential", n=40000, censoring="heavy").train.y
    assert (y["stop"] - y["start"]).sum() / (~y["event"]).sum() == pytest.approx(4, rel=0.03)


@pytest.mark.parametrize("experiment", ["sensitivity_tree_censoring", "sensitivity_tv_censoring"])
@pytest.mark.parametrize(("censoring", "rate"), [("light", 0.2), ("heavy", 0.5)])
def test_calibrated_censoring_has_its_rate(experiment, censoring, rate):
    train = trial(experiment, n=100_000, censoring=censoring).train
    assert train.censoring_rate == pytest.approx(rate, abs=0.006)


@given(seeds, st.sampled_from(list(VARYING)))
def test_a_fixed_switch_path_accrues_the_hazard_drawn(seed, name):
    baseline, hazard, _, beta_z = VARYING[name]
    starts, risk = np.array([[0, 1.0, 2.5, 4.0]]), np.exp(beta_z * np.array([[0, 1, 0, 1]]))
    budget = np.random.default_rng(seed).exponential(3, 1)
    edges = np.minimum([*starts[0], np.inf], piecewise_times(baseline, starts, risk, budget))
    accrued = [integrate.quad(hazard, *edges[k : k + 2])[0] for k in range(4)]
    assert risk @ accrued == pytest.approx(budget, rel=1e-6)


@pytest.mark.parametrize("name", VARYING)
@pytest.mark.parametrize("switches", [1, 3])
def test_cox_recovers_the_time_varying_effects(name, switches):
    values = {"distribution": name, "switches": switches, "censoring": "light"}
    train = trial("recovery_tv", n=20000, covariate="binary", **values).train
    model = CoxPH().fit(train.X, train.y)
    assert (abs(model.coef_ - [*VARYING[name][2:], 0, 0, 0]) < 3.5 * model.standard_errors_).all()
    subject = np.cumsum(train.y["start"] == 0)
    check_no_overlap(train.y, subject)
    assert subject[-1] == 20000


def test_the_time_varying_test_set_is_followed_only_where_z_is_possible():
    test = trial("prediction_tv", n=20000, covariate="continuous", distribution="exponential").test
    z, stop = test.X[:, 1] > 5, test.y["stop"]
    assert stop[~z].max() == 6 and test.y["event"].tolist() == (z | (stop < 6)).tolist()
    assert is_uniform(np.exp(-0.1 * np.exp(0.8 * test.X[z, 0] + 1.4) * (stop[z] - 0.6)))
    assert test.given.tolist() == (0.6 * z).tolist()


def test_a_redrawn_state_is_a_fair_coin():
    x2, x1 = {"when_0": {"values": [0]}, "when_1": {"values": [1]}}, {"x1": {"values": [0]}}
    design = TimeVarying(4000, Exponential(0.1), 0, 0, 1, [1, 2], x2, x1, {}, redraw_z=True)
    assert design.sample(np.random.default_rng(0)).X[:, 1].mean() == pytest.approx(0.5, abs=0.02)


def test_time_varying_covariates_can_be_counted_and_may_not_share_a_name():
    x2, coin = {"when_0": {"values": [0]}, "when_1": {"values": [1]}}, {"values": [0, 1]}
    start = 50, Exponential(0.1), 0.8, 1.4, 1, [1, 6], x2
    noise = {"w": {"uniform": [5, 6], "count": 2}}
    sample = TimeVarying(*start, {"x1": coin}, noise).sample(np.random.default_rng(0))
    assert sample.names == ["w1", "w2", "x1", "x2"] and sample.X[:, :2].min() >= 5
    with pytest.raises(InputError, match="Two covariates are named 'x2'"):
        TimeVarying(*start, {"x": coin | {"count": 2}}, {})
