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


@pytest.mark.parametrize("n_groups", [2, 3])
def test_with_one_schedule_it_is_a_weighted_sum_of_hypergeometric_tables(n_groups):
    rng = np.random.default_rng(0)
    group = rng.integers(n_groups, size=400)
    X, y = at_visits(rng, group, np.where(group, 2, 4), entry=rng.integers(2, size=400) * group)
    weight = rng.integers(1, 4, 400)
    member = group[:, None] == np.arange(1, n_groups)
    score = np.zeros(n_groups - 1)
    covariance = np.zeros((n_groups - 1, n_groups - 1))
    for period in range(int(y["stop"].max())):
        at_risk = weight * (y["start"] <= period) * (period < y["stop"])
        events = weight * y["event"] * (y["left"] == period)
        r, d = at_risk.sum(), events.sum()
        share = at_risk @ member / r
        factor = -np.log1p(-d / r) / (d / r)  # from the complementary log-log link
        score += factor * (events @ member - d * share)
        covariance += factor**2 * d * (r - d) / (r - 1) * (np.diag(share) - np.outer(share, share))
    statistic = score @ np.linalg.solve(covariance, score)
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


def test_it_holds_its_level_in_matched_pairs():
    rng = np.random.default_rng(2)
    p_values = []
    for _ in range(300):
        X, y = at_visits(rng, np.arange(60) % 2, 12)
        X["pair"] = np.arange(60) // 2
        p_values.append(LogRank("group", strata="pair").fit(X, y).p_value_)
    assert 0.02 < np.mean(np.array(p_values) < 0.05) < 0.085


def test_a_subject_who_is_never_seen_can_be_given_some_follow_up(cli, tmp_path):
    (tmp_path / "a.csv").write_text("l,r\n0,\n0,3\n3,6\n6,\n")
    words = ["--left", "l", "--right", "r", "--method", "kaplan_meier", "--min-follow-up", 0.5]
    assert "4 subjects, 2 events" in cli("fit", tmp_path / "a.csv", *words, warns=["shifted"]).out
