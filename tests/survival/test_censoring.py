"""The Brier score where censoring depends on the risk or the entry, against the known truth."""

import numpy as np
import pandas as pd
import pytest

from ltrcsim import LTRCIT, CoxPH, KaplanMeier, brier_score, integrated_brier_score, survival_target
from ltrcsim.errors import InputError
from ltrcsim.models.scores.validation import ScoredCohort, cross_validate, scores_with_intervals
from ltrcsim.survival.brier import BrierScorer

TIMES = np.linspace(0.5, 5, 10)


def drawn(ends, n=8000, latest_entry=0):
    """The hazard is 0.1 exp(0.8 x), and `other` has no effect on it."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=n), "other": rng.random(n)})
    start = rng.uniform(0, latest_entry, n)
    death = start + rng.exponential(1 / rate_of(X))
    end = ends(X, start, rng)
    return X, survival_target(start=start, stop=np.minimum(death, end), event=death <= end)


def rate_of(X):
    return 0.1 * np.exp(0.8 * X["x"].to_numpy())


def true_curves(X, y, times):
    return np.exp(-rate_of(X)[:, None] * (times - y["start"][:, None]).clip(0))


def true_ibs(X, y, times):
    """Of the true curves S, whose expected loss is S (1 - S)."""
    survival = true_curves(X, y, times)
    return np.trapezoid((survival * (1 - survival)).mean(axis=0), times) / np.ptp(times)


def dropout(effect):
    return lambda X, start, rng: start + rng.exponential(np.exp(-effect * X["x"]) / 0.15)


@pytest.mark.parametrize("effect", [-0.7, 0.7])
@pytest.mark.parametrize("kind", ["numbers", "levels", "missing", "sampled"])
def test_censoring_may_go_with_the_covariates(effect, kind):
    X, y = drawn(dropout(effect))
    given = X
    weight = None
    if kind == "levels":
        given = pd.DataFrame({"band": pd.qcut(X["x"], 8, labels=list("dagcfhbe"))})
    if kind == "missing":
        given = X.mask(X["x"] > 1.3)
    if kind == "sampled":
        weight = 100.5 + 200 * X["other"]
    found = integrated_brier_score(
        y, true_curves(X, y, TIMES), TIMES, X=given, sample_weight=weight
    )
    assert found == pytest.approx(true_ibs(X, y, TIMES), rel=0.035)


def test_without_the_covariates_it_is_refused_and_the_risks_may_stand_in():
    X, y = drawn(dropout(-0.7))
    survival = true_curves(X, y, TIMES)
    for predicted in (survival, CoxPH().fit(X, y).predict_curves(X)):
        with pytest.raises(InputError, match="Pass the covariates as X="):
            brier_score(y, predicted, TIMES)
    found = integrated_brier_score(y, survival, TIMES, X=survival[:, -1:])
    assert found == pytest.approx(true_ibs(X, y, TIMES), rel=0.035)


@pytest.mark.parametrize("spread", [0, 1])
def test_everyone_may_be_censored_at_about_one_age(spread):
    X, y = drawn(lambda X, start, rng: rng.uniform(10 - spread, 10, len(X)), latest_entry=8)
    times = np.array([3.0, 5, 6])  # within the horizon of all who have entered
    survival = true_curves(X, y, times)
    expected = (survival * (1 - survival)).sum(axis=0) / (y["start"][:, None] < times).sum(axis=0)
    assert brier_score(y, survival, times) == pytest.approx(expected, rel=0.06)


def test_up_to_a_common_last_age_nobody_is_weighted_and_from_then_on_nobody_counts():
    X, y = drawn(lambda X, start, rng: np.full(len(X), 10.0), 300, latest_entry=8)
    times = np.array([4.0, 10, 11])
    survival = true_curves(X, y, times)
    plain = (((y["stop"] > 4) - survival[:, 0]) ** 2)[y["start"] < 4].mean()
    assert brier_score(y, survival, times) == pytest.approx([plain, np.nan, np.nan], nan_ok=True)


def test_times_at_which_one_group_is_unseen_are_scored_for_nobody():
    X, y = drawn(lambda X, start, rng: np.where(X["x"] > 0, 3.0, 9.0), 1000)
    with pytest.raises(InputError, match=r"past 3\. Pass `times`"):
        brier_score(y, true_curves(X, y, TIMES), TIMES, X=X)
    assert 2.9 < ScoredCohort.of(X, y).ibs_times(np.inf).max() < 3


def test_a_covariate_that_tells_only_the_censoring_changes_nothing():
    X, y = drawn(lambda X, start, rng: 1 + 10 * X["other"], 1000)
    survival = true_curves(X, y, TIMES)
    assert integrated_brier_score(y, survival, TIMES, X=X) == BrierScorer(y, TIMES).integrated(
        survival
    )


def test_counts_are_copies_and_pieces_are_joined():
    X, y = drawn(dropout(0.7), 600, latest_entry=4)
    count = np.arange(600) % 3
    survival = true_curves(X, y, TIMES)
    expected = brier_score(y, survival, TIMES, X=X, sample_weight=count)
    copies = np.repeat(np.arange(600), count)
    rows = np.repeat(copies, 2)
    pieces = y[rows]
    middle = (y["start"] + y["stop"])[copies] / 2
    pieces["stop"][::2] = middle
    pieces["event"][::2] = False
    pieces["start"][1::2] = middle
    subject = np.arange(len(rows)) // 2
    found = brier_score(pieces, survival[rows], TIMES, X=X.iloc[rows], groups=subject)
    assert found == pytest.approx(expected)


def test_the_commands_weigh_by_the_cohorts_covariates_whatever_the_model():
    X, y = drawn(dropout(-0.7), 4000)
    cohort = ScoredCohort.of(X, y)
    times = cohort.ibs_times(np.inf)[::20]
    expected = true_ibs(X, y, times)
    scores = scores_with_intervals(CoxPH().fit(X, y), cohort, 40, 0).set_index("score")
    assert scores.loc["ibs", "lower"] < expected < scores.loc["ibs", "upper"]
    assert cross_validate(CoxPH(), cohort, 5, 0)["ibs"].mean() == pytest.approx(expected, rel=0.05)

    # A prediction p that is the same for all loses S (1 - p)^2 + (1 - S) p^2.
    alive = true_curves(X, y, times).mean(axis=0)
    same = KaplanMeier().fit(X[[]], y).predict_survival(X[[]][:1], times)[0]
    expected = np.trapezoid(alive * (1 - same) ** 2 + (1 - alive) * same**2, times) / np.ptp(times)
    folds = cross_validate(LTRCIT(max_depth=0), cohort, 5, 0)
    assert folds["ibs"].mean() == pytest.approx(expected, rel=0.05)


def test_x_must_fit_the_rows_and_the_rule():
    X, y = drawn(dropout(0), 100)
    survival = true_curves(X, y, TIMES)
    with pytest.raises(InputError, match="X has 99 rows"):
        brier_score(y, survival, TIMES, X=X[1:])
    with pytest.raises(InputError, match="takes no X"):
        brier_score(y, survival, TIMES, X=X, rule="ipred")


def test_a_bootstrap_sample_of_clusters_may_lack_a_whole_group():
    X, y = drawn(lambda X, start, rng: rng.uniform(0, np.where(X["x"] > 1, 4, 30)), 600)
    site = np.where(X["x"] > 1, 0, 1 + np.arange(600) % 15)
    cohort = ScoredCohort.of(X.assign(x=X["x"] > 1), y, None, site)
    scores = scores_with_intervals(CoxPH().fit(cohort.X, y), cohort, 20, 0)
    assert len(cohort.censoring.curves) == 2
    assert scores.notna().all(axis=None)
