import numpy as np
import pandas as pd
import pytest
from helpers import (
    PAPERS_FOREST,
    at_risk,
    cohort,
    early_zeros_allowed,
    frame_cohort,
    in_pieces,
    kaplan_meier,
    late_times_allowed,
    seeds,
    tuning_gain,
)
from hypothesis import given, settings
from sklearn.model_selection import GridSearchCV

from ltrcsim import (
    LTRCIT,
    LTRCARTForest,
    LTRCITForest,
    load_model,
    log_score,
    plot_importance,
    save_model,
    survival_target,
)
from ltrcsim.errors import InputError

pytestmark = [early_zeros_allowed, late_times_allowed]
both = pytest.mark.parametrize("Forest", [LTRCITForest, LTRCARTForest])
TIMES = [1.5, 2.5, 4]


def bags_of(forest):
    return forest._bagged.in_bag[:, forest._bagged.position]


def leaf_mates(forest, X, row):
    """For each tree, which of its in-bag rows share the row's leaf."""
    leaves = forest.apply(X).T
    return bags_of(forest) & (leaves == leaves[:, [row]])


@settings(max_examples=10)
@given(seeds)
def test_a_relative_risk_curve_is_the_mean_of_its_leaves_curves(seed):
    X, y = cohort(seed, 120, tied=seed % 2)
    forest = LTRCARTForest(5, random_state=seed, **PAPERS_FOREST).fit(X, y)
    mates = leaf_mates(forest, X, 0)
    curves = np.array([[kaplan_meier(y[own], t, 1) for t in TIMES] for own in mates])
    assert forest.predict_survival(X[:1], TIMES, 1)[0] == pytest.approx(curves.mean(axis=0))
    if (unseen := ~bags_of(forest)[:, 0]).any():
        assert forest.predict_oob_survival(TIMES, 1)[0] == pytest.approx(curves[unseen].mean(0))
    else:
        assert np.isnan(forest.predict_oob_survival(TIMES, 1)[0]).all()


@settings(max_examples=10)
@given(seeds)
def test_an_inference_curve_pools_its_leaves_with_ties_and_weights(seed):
    (X, y), weight = cohort(seed, 120, tied=True), np.random.default_rng(seed).uniform(0.5, 2, 120)
    forest = LTRCITForest(5, random_state=seed, **PAPERS_FOREST).fit(X, y, weight)
    mates = leaf_mates(forest, X, 0) * weight
    pooled = (mates / mates.sum(axis=1, keepdims=True)).sum(axis=0)
    steps = [
        1 - pooled[y["event"] & (y["stop"] == t)].sum() / pooled[at_risk(y, t)].sum()
        for t in np.unique(y["stop"][(pooled > 0) & (y["stop"] > 1) & (y["stop"] <= 3)])
    ]
    assert forest.predict_survival(X[:1], [3], 1)[0, 0] == pytest.approx(np.prod(steps))


def test_a_node_whose_scores_are_all_equal_is_a_leaf():
    """No two rows are at risk together, so each event is just what was expected."""
    start = np.arange(100.0)
    y = survival_target(start=start, stop=start + 0.5, event=start % 3 == 0)
    X = np.random.default_rng(0).random((100, 2))
    assert not LTRCITForest(5, random_state=0).fit(X, y).apply(X).any()


@both
def test_a_bag_holds_whole_subjects(Forest):
    X, y = cohort()
    pieces, subject = in_pieces(y, 0)
    bags = bags_of(Forest(random_state=0).fit(X[subject], pieces, groups=subject))
    assert (bags[:, :200] == bags[:, 200:]).all()
    assert set(bags[:, :200].sum(axis=1)) == {127}  # 63.2% of 200, rounded up
    assert 40 < bags.sum(axis=0).min() <= bags.sum(axis=0).max() < 85


@both
def test_the_seed_decides_the_forest_and_the_threads_do_not(Forest):
    X, y = frame_cohort()
    one, three, other = (
        Forest(31, n_jobs=jobs, random_state=seed).fit(X, y).predict_survival(X, TIMES)
        for jobs, seed in ((1, 0), (3, 0), (1, 1))
    )
    assert (one == three).all() and (one != other).any()


@both
@settings(max_examples=10)
@given(seeds)
def test_cutting_a_row_changes_no_path(Forest, seed):
    X, y = cohort(seed, 100)
    forest, (pieces, subject) = Forest(10, random_state=0).fit(X, y), in_pieces(y[:8], seed)
    whole = forest.predict_survival(X[:8], TIMES, y["start"][:8])
    for row in range(8):
        cut = forest.predict_survival_path(X[[row, row]], pieces["start"][subject == row], TIMES)
        assert cut == pytest.approx(whole[row])


@both
def test_the_median_is_where_the_curve_reaches_a_half(Forest):
    X, y = cohort()
    forest = Forest(20, random_state=0).fit(X, y)
    times = forest.unique_times_
    fallen = forest.predict_survival(X, times, 1) <= 0.5 + 1e-12
    expected = np.where(fallen.any(axis=1), times[fallen.argmax(axis=1)], np.inf)
    assert forest.predict_median(X, 1).tolist() == expected.tolist()


@both
def test_a_forest_is_nearer_a_smooth_truth_than_a_tree(Forest):
    rng = np.random.default_rng(0)
    X, start = rng.normal(size=(3000, 4)), rng.uniform(0, 0.3, 1000)
    rate = np.exp(0.5 * X[:, :3].sum(axis=1))
    y = survival_target(
        start=start, stop=start + rng.exponential(1 / rate[:1000]), event=np.ones(1000)
    )
    forest, tree = (
        np.mean((m.fit(X[:1000], y).predict_survival(X, [1], 0.2)[:, 0] - np.exp(-0.8 * rate)) ** 2)
        for m in (Forest(random_state=0), LTRCIT())
    )
    assert forest < 0.6 * tree


@both
def test_the_out_of_bag_score_is_that_of_new_subjects(Forest):
    (X, y), new = cohort(0, 2000), cohort(1, 4000)
    forest = Forest(50, random_state=0).fit(X, y)
    assert forest.oob_log_score_ == pytest.approx(log_score(forest, *new), abs=0.05)
    assert log_score(forest, X, y) > forest.oob_log_score_ + 0.02


@both
def test_oob_keeps_the_max_features_with_the_best_score(Forest):
    X, y = cohort()
    scores = {k: tuning_gain(Forest(max_features=k, random_state=0).fit(X, y)) for k in (1, 2, 3)}
    tuned = Forest(max_features="oob", random_state=0).fit(X, y)
    assert (tuned.max_features_, tuning_gain(tuned)) == max(scores.items(), key=lambda s: s[1])


@both
def test_importance_finds_the_signal_and_ignores_the_number_of_levels(Forest):
    found = []
    for seed in range(12):
        (X, y), rng = cohort(seed, 300), np.random.default_rng(seed + 100)
        frame = pd.DataFrame({"signal": X[:, 0] > 0.5, "continuous": X[:, 2]})
        for levels in (2, 10):
            frame[f"levels_{levels}"] = pd.Categorical(rng.integers(0, levels, 300))
        forest = Forest(40, random_state=0).fit(frame, y)
        found.append(forest.permutation_importance(2)["importance"])
    found = pd.DataFrame(found)
    noise = found.drop(columns="signal")
    assert (found.idxmax(axis=1) == "signal").all()
    assert (noise.mean().abs() < 3.5 * noise.sem()).all()


def test_the_importances_error_is_its_spread_over_cohorts():
    forest = LTRCITForest(30, min_samples_leaf=40, random_state=0)
    found = pd.DataFrame(
        forest.fit(*cohort(seed, 300)).permutation_importance(2).iloc[0] for seed in range(60)
    )
    assert 0.6 < found["se"].mean() / found["importance"].std() < 1.2


@pytest.mark.parametrize(("Forest", "sizes"), [(LTRCITForest, (30, 30)), (LTRCARTForest, (60, 1))])
def test_the_papers_sizes_follow_the_root_of_the_rows(Forest, sizes):
    X, y = cohort(n=900)
    spelt_out = Forest(5, max_features=2, min_samples_split=sizes[0], min_samples_leaf=sizes[1])
    expected = spelt_out.set_params(random_state=0).fit(X, y).apply(X)
    assert (Forest(5, random_state=0, **PAPERS_FOREST).fit(X, y).apply(X) == expected).all()


def test_the_risk_is_the_mean_of_the_leaves_events_over_those_expected():
    X, y = cohort()
    forest = LTRCITForest(5, random_state=0).fit(X, y)
    expected = sum(at_risk(y, t) / at_risk(y, t).sum() for t in y["stop"][y["event"]])
    mates = leaf_mates(forest, X, 0) * 1.0
    assert forest.predict(X[:1])[0] == pytest.approx(
        np.mean(mates @ y["event"] / (mates @ expected))
    )


def test_the_importance_plot_shows_the_tables_values():
    table = pd.DataFrame({"importance": [0.1, 0.3], "sd": 0.0, "se": 0.01}, ["$a$", "b"])
    (axes,) = plot_importance(table).axes
    names = {tick.get_position()[1]: tick.get_text() for tick in axes.get_yticklabels()}
    points = axes.containers[0].lines[0].get_xydata()
    assert {names[place].replace("\\", ""): value for value, place in points} == {
        "$a$": 0.1,
        "b": 0.3,
    }


@both
def test_a_saved_forest_predicts_the_same_with_levels_and_missing_values(Forest, tmp_path):
    X, y = frame_cohort()
    X.loc[::7, "dose"], X.loc[::9, "site"] = np.nan, None
    forest = Forest(20, random_state=0).fit(X, y)
    save_model(forest, tmp_path / "forest.json")
    loaded = load_model(tmp_path / "forest.json")
    assert (loaded.predict_survival(X, TIMES, 1) == forest.predict_survival(X, TIMES, 1)).all()
    assert (loaded.to_text(), loaded.score(X, y)) == (forest.to_text(), forest.score(X, y))
    assert log_score(loaded, X, y) == log_score(forest, X, y)
    with pytest.raises(InputError, match="no training covariates"):
        loaded.permutation_importance()


@both
def test_whole_weights_are_copies(Forest):
    (X, y), copies = cohort(), np.arange(200) % 3
    weighted = Forest(10, random_state=0, robust=False, **PAPERS_FOREST).fit(X, y, copies)
    repeated = Forest(10, random_state=0, **PAPERS_FOREST).fit(
        X.repeat(copies, axis=0), y.repeat(copies)
    )
    assert weighted.predict_survival(X, TIMES) == pytest.approx(repeated.predict_survival(X, TIMES))


@both
def test_a_grid_search_prefers_trees_that_split(Forest):
    grid = {"min_samples_split": [10_000, 30]}
    search = GridSearchCV(Forest(10, random_state=0), grid, cv=3).fit(*cohort())
    assert search.best_params_ == {"min_samples_split": 30}


@pytest.mark.parametrize(
    "wrong", [{"n_estimators": 0}, {"max_features": "half"}, {"max_cuts": 0}, {"n_jobs": 0}]
)
def test_a_wrong_parameter_is_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        LTRCARTForest(**wrong).fit(*cohort())
