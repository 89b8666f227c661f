"""The log-rank test of intervals."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

from ltrcsim import KaplanMeier, LogRank, survival_target


def at_visits(rng, group, n_visits, entry=0):
    passed = entry + np.floor(rng.exponential(10, len(group)))
    end = entry + n_visits
    right = np.where(passed < end, passed + 1, np.nan)
    y = survival_target(start=entry + 0 * passed, left=np.minimum(passed, end), right=right)
    return pd.DataFrame({"group": group}), y


def log_likelihood(y, member, weight, parameters):
    """Of proportional hazards: the groups' log hazard ratios, and then each period's log hazard."""
    ratio = np.exp(member @ parameters[: member.shape[1]])
    hazard = np.append(0, np.exp(parameters[member.shape[1] :]).cumsum())
    start, left, stop = (hazard[y[name].astype(int)] for name in ("start", "left", "stop"))
    in_interval = np.where(y["event"], -np.expm1(-ratio * (stop - left)), 1)
    return weight @ (np.log(in_interval) - ratio * (left - start))


@pytest.mark.parametrize("n_groups", [2, 3])
def test_with_one_schedule_it_is_the_score_test_by_numerical_derivatives(n_groups):
    rng = np.random.default_rng(0)
    group = rng.integers(n_groups, size=400)
    X, y = at_visits(rng, group, np.where(group, 2, 4), entry=rng.integers(2, size=400) * group)
    weight = rng.integers(1, 4, 400)
    member = group[:, None] == np.arange(1, n_groups)
    periods = np.arange(int(y["stop"].max()))[:, None]
    at_risk = (y["start"] <= periods) & (periods < y["stop"])
    events = y["event"] & (y["left"] == periods)
    log_hazard = np.log(-np.log1p(-(events @ weight) / (at_risk @ weight)))
    null = np.append(np.zeros(n_groups - 1), log_hazard)

    def at(step):
        return log_likelihood(y, member, weight, null + step)

    steps = 1e-3 * np.eye(len(null))
    score = np.array([at(a) - at(-a) for a in steps]) / 2e-3
    second = [[at(a + b) - at(a - b) - at(b - a) + at(-a - b) for b in steps] for a in steps]
    statistic = score @ np.linalg.solve(-np.array(second) / 4e-6, score)
    test = LogRank("group", robust=False).fit(X, y, weight)
    assert test.statistic_ == pytest.approx(statistic, rel=1e-3)
    curves = KaplanMeier("group", robust=False, given=0).fit(X, y, weight)
    assert curves.p_value_ == pytest.approx(chi2.sf(statistic, n_groups - 1), rel=1e-3)


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("stays", [0, 1])
def test_it_holds_its_level_when_one_group_drops_out_sooner(stays, robust):
    rng = np.random.default_rng(1)
    group = np.repeat([1, 0], [40, 360])
    p_values = []
    for _ in range(400):
        n_visits = np.where(group == stays, 12, np.ceil(rng.exponential(3, 400)).clip(max=12))
        X, y = at_visits(rng, group, n_visits)
        p_values.append(LogRank("group", robust=robust).fit(X, y).p_value_)
    assert 0.025 < np.mean(np.array(p_values) < 0.05) < 0.08
