"""Shrunk and tuned forests, above all on the age scale."""

from functools import partial

import numpy as np
import pytest
from forest_checks import age_scale, mean_scores
from helpers import (
    PAPERS_FOREST,
    at_risk,
    cohort,
    early_zeros_allowed,
    late_times_allowed,
    seeds,
    tuning_gain,
)
from hypothesis import given, settings

from ltrcsim import (
    LTRCART,
    CoxPH,
    LTRCARTForest,
    LTRCITForest,
    load_model,
    log_score,
    save_model,
    survival_target,
)
from ltrcsim.models.forests.shrinkage import best_stretch

pytestmark = [early_zeros_allowed, late_times_allowed]
both = pytest.mark.parametrize("Forest", [LTRCITForest, LTRCARTForest])


@both
@settings(max_examples=8)
@given(seeds)
def test_a_shrunk_hazard_follows_its_formula(Forest, seed):
    (X, y), weight = cohort(seed, 150, tied=seed % 2), np.random.default_rng(0).uniform(1, 3, 150)
    forest, k = Forest(6, shrinkage=2, random_state=0).fit(X, y, weight), 2
    weight /= weight.mean()
    times = np.unique(y["stop"][y["event"]])
    died = np.array([y["event"] & (y["stop"] == t) for t in times]) * weight
    risk = np.array([at_risk(y, t) for t in times]) * weight
    jump, before = died.sum(axis=1) / risk.sum(axis=1), died.sum(axis=1).cumsum() - died.sum(axis=1)
    bin_of = np.floor(20 * before / died.sum()).astype(int)
    leaves, in_bag = forest.apply(X).T, forest._bagged.in_bag[:, forest._bagged.position]

    def hazard(trees):
        mates = (in_bag & (leaves == leaves[:, [0]]))[trees].mean(axis=0)
        d, e = np.bincount(bin_of, died @ mates), np.bincount(bin_of, jump * (risk @ mates))
        return (jump * ((d + k * d.sum() / e.sum()) / (e + k))[bin_of] * (times > 1)).cumsum()

    assert forest.predict_cumulative_hazard(X[:1], times, 1)[0] == pytest.approx(hazard(slice(6)))
    if seed % 2:  # at a tied time, survival falls by more
        return
    assert forest.predict_survival(X[:1], times, 1)[0] == pytest.approx(np.exp(-hazard(slice(6))))
    if not in_bag[:, 0].all():
        out_of_bag = forest.predict_oob_survival(times, 1)[0]
        assert out_of_bag == pytest.approx(np.exp(-hazard(~in_bag[:, 0])))


@both
def test_every_prediction_of_a_shrunk_forest_reads_one_curve(Forest, tmp_path):
    X, y = cohort()
    forest = Forest(20, random_state=0).fit(X, y)
    times = forest.unique_times_
    survival = forest.predict_survival(X, times, 1)
    fallen = survival <= 0.5
    expected = np.where(fallen.any(axis=1), times[fallen.argmax(axis=1)], np.inf)
    assert forest.predict_median(X, 1).tolist() == expected.tolist()
    assert forest.predict_curves(X, 1).survival_at(np.full(200, times[90])) == pytest.approx(
        survival[:, 90]
    )
    assert forest.predict_survival_path(X[[3, 3]], [1, 2], times) == pytest.approx(survival[3])
    save_model(forest, tmp_path / "forest.json")
    loaded = load_model(tmp_path / "forest.json")
    assert (loaded.predict_survival(X, times, 1) == survival).all()
    assert loaded.to_text() == forest.to_text()


@both
def test_oob_keeps_the_leaf_and_the_shrinkage_with_the_best_score(Forest, monkeypatch):
    monkeypatch.setattr("ltrcsim.models.forests.tuning.best_stretch", lambda *_: (1.0, 1.0))
    X, y = cohort()
    usual = {"min_samples_split": 2, "random_state": 0}
    scores = {
        (leaf, k): tuning_gain(Forest(30, min_samples_leaf=leaf, shrinkage=k, **usual).fit(X, y))
        for leaf in (5, 15)
        for k in (0.1, 0.3, 1, 3, 10, 30, 1000)
    }
    tuned = Forest(30, random_state=0).fit(X, y)
    assert (tuned.min_samples_leaf_, tuned.shrinkage_) == max(scores, key=scores.get)
    assert tuning_gain(tuned) == pytest.approx(max(scores.values()))


@both
@pytest.mark.parametrize("seed", range(3))
def test_the_leaf_shrinks_by_thirds_until_twenty_trees_do_no_better(Forest, seed, monkeypatch):
    monkeypatch.setattr("ltrcsim.models.forests.tuning.best_stretch", lambda *_: (1.0, 1.0))
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(1000, 3))
    y = survival_target(stop=rng.exponential(np.exp(seed * X[:, 0] / 3)), event=np.ones(1000))
    grow = partial(Forest, 20, min_samples_split=2, random_state=0)
    scores = [
        max(
            grow(min_samples_leaf=leaf, shrinkage=k).fit(X, y).oob_log_score_ for k in (0.1, 3, 1e3)
        )
        for leaf in (135, 45, 15, 5)
    ]
    gains = [*(np.diff(scores) > 0), False]
    assert grow().fit(X, y).min_samples_leaf_ == 135 / 3 ** gains.index(False)


@pytest.mark.parametrize("design", ["The age scale", "flchain, held out", "Hazards that cross"])
def test_tuned_forests_come_near_cox_on_the_age_scale_and_lead_where_hazards_cross(design):
    forests = {F.__name__: F(random_state=0) for F in (LTRCITForest, LTRCARTForest)}
    scores = mean_scores(design, {"cox": CoxPH()} | forests, 4)
    least = scores["cox"] + 0.1 if "cross" in design else 0.7 * scores["cox"]
    assert max(scores["cox"], least) > 0.02 and (scores.drop("cox") > least).all()


@both
def test_age_at_entry_has_no_importance_on_the_age_scale(Forest):
    X, y = age_scale(np.random.default_rng(0))
    for forest in (Forest(random_state=0, **PAPERS_FOREST), Forest(random_state=0)):
        forest.fit(X, y)
        importance = forest.permutation_importance()
        assert abs(importance.loc["entry_age", "importance"]) < 3 * importance["se"].max()
    assert set(importance["importance"].nlargest(2).index) == {"marker", "smokes"}


def noise(n=400):
    rng = np.random.default_rng(0)
    y = survival_target(stop=rng.exponential(size=n), event=rng.random(n) < 0.7)
    return rng.normal(size=(n, 3)), y, rng.choice([5, 10, 20], n)


@both
def test_survey_weights_leave_noise_without_an_out_of_bag_score(Forest):
    assert Forest(robust=True, random_state=0).fit(*noise()).oob_log_score_ < 0.02
    assert Forest(10, robust=False, random_state=0).fit(*noise()).oob_log_score_ > 0.3


def test_survey_weights_do_not_make_ltrcart_keep_noise():
    assert LTRCART(robust=True, random_state=0).fit(*noise()).tree_.n_leaves == 1
    assert LTRCART(robust=False, random_state=0).fit(*noise()).tree_.n_leaves > 20


def test_the_importances_error_is_over_subjects():
    """Each subject is there four times, which must not halve the error."""
    X, y = cohort(0, 400, entry=False)
    X, options = X[:, :1], {"shrinkage": 3, "random_state": 0}
    once = LTRCITForest(min_samples_leaf=30, **options).fit(X, y)
    subject = np.arange(400).repeat(4)
    repeated = LTRCITForest(min_samples_leaf=120, **options).fit(
        X[subject], y[subject], None, subject
    )
    ratio = repeated.permutation_importance(30)["se"] / once.permutation_importance(30)["se"]
    assert ratio.item() == pytest.approx(1, abs=0.15)


def test_a_hazard_ratio_of_two_scores_what_the_commands_say():
    rng = np.random.default_rng(0)
    X = rng.integers(0, 2, (50_000, 1))
    lived = rng.exponential(0.5 ** X[:, 0])
    y = survival_target(stop=lived.clip(max=1), event=lived < 1)
    assert log_score(CoxPH().fit(X, y), X, y) == pytest.approx(0.05, abs=0.012)


def test_the_stretch_undoes_a_known_pull_toward_one():
    rng = np.random.default_rng(0)
    true = np.exp(rng.normal(size=20_000))
    means = np.column_stack([2 * true**0.5, np.ones(len(true))])
    of_rows = np.column_stack([rng.poisson(0.2 * true), np.full(len(true), 0.2)])
    assert best_stretch(means, of_rows) == pytest.approx((0.25, 2), rel=0.05)


def test_some_rows_curves_are_their_own_after_all_were_read():
    rng = np.random.default_rng(0)
    X = rng.random((200, 1))
    y = survival_target(stop=rng.exponential(np.exp(-3 * X[:, 0])), event=np.ones(200, bool))
    curves, times = LTRCITForest(5, random_state=0).fit(X, y).predict_curves(X), np.array([0.3])
    every, chosen = curves.survival(times), np.array([X.argmin(), X.argmax()])
    assert curves.take(chosen).survival(times) == pytest.approx(every[chosen])
