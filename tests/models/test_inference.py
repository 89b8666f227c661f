"""Weights, recurrent events, reference levels, shrunk curves and what a summary says."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import sklearn
from helpers import at_risk, cohort, early_zeros_allowed, frame_cohort, in_pieces, seeds
from hypothesis import given
from known_truths import unrelated
from r_reference import data, stored
from scipy import stats
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ltrcsim import (
    LTRCART,
    LTRCIT,
    CoxPH,
    errors,
    load_dataset,
    load_model,
    log_score,
    save_model,
    survival_target,
)
from ltrcsim.models.scores.validation import ScoredCohort, cross_validate

each_set = pytest.mark.parametrize("case", stored("r_inference"))


@each_set
def test_coxs_robust_errors_and_tests_are_rs(case):
    X, y = data(case)
    robust, plain = (
        CoxPH(robust="sandwich").fit(X, y, case["weight"], case["id"]),
        CoxPH().fit(X, y),
    )
    assert robust.robust_ and not plain.robust_
    assert robust.covariance_ == pytest.approx(np.array(case["robust_covariance"]), rel=1e-6)
    assert f"(Wald): chi-squared {case['wald']:.2f} on 3 df" in robust.to_text()
    assert f"ratio): chi-squared {case['likelihood_ratio']:.2f} on 3 df" in plain.to_text()
    assert plain.summary()[["lower", "upper"]].to_numpy() == pytest.approx(
        np.array(case["intervals"])
    )
    assert plain.proportional_hazards_test().to_numpy() == pytest.approx(
        np.array(case["trend"]), rel=1e-5
    )
    assert robust.to_text().startswith(f"80 subjects, {len(y)} rows, {y['event'].sum()} events.")


@each_set
@early_zeros_allowed
def test_a_leafs_median_is_rs(case):
    X, y = data(case)
    tree = LTRCIT(max_depth=0, shrinkage=0, robust=False).fit(X, y, groups=case["id"])
    (leaf,) = tree.leaf_table().itertuples()
    has_recurrences = y["event"][:-1][np.diff(case["id"]) == 0].any()
    assert getattr(leaf, "median", None) == (None if has_recurrences else case["median"][0])
    assert (leaf.subjects, leaf.rows, leaf.time_at_risk) == (
        80,
        len(y),
        sum(y["stop"] - y["start"]),
    )


@pytest.mark.parametrize("column", ["dose", "site"])
@pytest.mark.parametrize("kind", ["lognormal weights", "recurrent events"])
def test_the_robust_p_value_is_the_quadratic_form(kind, column):
    X, y, weight, groups = unrelated(kind, np.random.default_rng(1), 60)
    X = X[[column]].mask((np.arange(len(y)) % 9 == 0)[:, None])
    tree = LTRCIT(alpha=1, max_depth=1, test="permutation").fit(X, y, weight, groups)
    w, known = np.ones(len(y)) if weight is None else weight, X[column].notna().to_numpy()
    risk_sets = {i: at_risk(y, y["stop"][i]) for i in np.flatnonzero(y["event"])}
    u = (y["event"] - sum(rows * w[i] / w[rows].sum() for i, rows in risk_sets.items()))[known]
    x, w = pd.get_dummies(X[known], drop_first=True).to_numpy(float), w[known]
    parts = (w * (u - np.average(u, weights=w)))[:, None] * (x - np.average(x, axis=0, weights=w))
    g = parts if groups is None else pd.DataFrame(parts).groupby(groups[known]).sum().to_numpy()
    statistic = g.sum(axis=0) @ np.linalg.solve(g.T @ g, g.sum(axis=0))
    assert tree.tree_.p_value[0] == pytest.approx(stats.chi2.sf(statistic, x.shape[1]))


@early_zeros_allowed
@pytest.mark.parametrize("tree", [LTRCIT(), LTRCART(random_state=0)])
def test_the_units_of_sampling_weights_change_nothing(tree):
    (X, y), weight = cohort(), np.random.default_rng(0).uniform(0.5, 2, 200)
    small, large = (tree.fit(X, y, scale * weight).leaf_table() for scale in (1e-3, 70.1))
    pd.testing.assert_frame_equal(small, large)
    assert len(small) > 1 and small["subjects"].sum() == 200


def test_counts_are_dealt_into_folds_as_copies_are():
    X = np.repeat([[0], [1]], 4, axis=0)
    y = survival_target(stop=[1, 2, 3, 3] * 2, event=[1, 1, 1, 0] * 2)
    counts = np.array([100, 90, 81, 729, 500, 250, 125, 125])
    copied = LTRCART(random_state=0).fit(X.repeat(counts, axis=0), y.repeat(counts))
    for groups in (None, np.arange(8)):
        weighted = LTRCART(robust=False, random_state=0).fit(X, y, counts, groups)
        pd.testing.assert_frame_equal(weighted.pruning_table_, copied.pruning_table_)
    assert copied.tree_.n_leaves == 2


@early_zeros_allowed
def test_ltrcart_needs_ids_for_pieces_and_gets_them_through_a_search():
    X, whole = cohort()
    y, subject = in_pieces(whole, 0)
    with pytest.raises(errors.InputError, match="two or more subjects"):
        LTRCART().fit(X, whole, groups=np.zeros(200))
    search = GridSearchCV(
        LTRCART(), {"cp": [0.01]}, cv=GroupKFold(2), scoring=log_score, error_score="raise"
    )
    with pytest.raises(errors.InputError, match="groups="):
        search.fit(X[subject], y, groups=subject)
    with sklearn.config_context(enable_metadata_routing=True):
        search.fit(X[subject], y, groups=subject)
    assert search.best_estimator_.to_text().startswith("[0] all rows: subjects 200, rows 400")


@early_zeros_allowed
def test_a_pipelines_curves_come_from_its_last_step():
    X, y = cohort()
    pipeline = make_pipeline(StandardScaler(), CoxPH()).fit(X, y)
    curves = pipeline[-1].predict_survival(pipeline[:-1].transform(X), [2])
    assert curves == pytest.approx(CoxPH().fit(X, y).predict_survival(X, [2]))


@given(seeds)
def test_shrunk_curves_follow_their_formula(seed):
    (X, y), k = cohort(seed, 80, tied=True), 5
    tree = LTRCIT(alpha=1, max_depth=1, shrinkage=k).fit(X, y)
    times, leaves = np.unique(y["stop"][y["event"]]), [tree.apply(X) == leaf for leaf in (1, 2)]
    r = np.array([[at_risk(y[own], t).sum() for t in times] for own in leaves])
    d = np.array(
        [[(y[own]["event"] & (y[own]["stop"] == t)).sum() for t in times] for own in leaves]
    )
    ratio = (d.sum(axis=1) + 1) / (r @ (d.sum(axis=0) / r.sum(axis=0)) + 1)
    h = d.sum(axis=0) / (ratio @ r + k)
    expected = np.cumprod(1 - (d + k * (1 - np.exp(-np.outer(ratio, h)))) / (r + k), axis=1)
    assert tree.predict_survival([X[own][0] for own in leaves], times, 0) == pytest.approx(expected)


def test_the_zero_warning_names_both_times_and_heeds_given():
    y = survival_target(start=[0, 2, 5, 5], stop=[1, 3, 6, 7], event=[1, 1, 1, 0])
    X = np.zeros((4, 1))
    with pytest.warns(errors.ZeroSurvivalWarning, match="at time 1.*last at time 3.*shrinkage"):
        tree = LTRCIT(shrinkage=0).fit(X, y)
    assert tree.predict_survival(X[:1], [6], given=3) == 0.5
    assert (tree.leaf_table()["median"][0], tree.leaf_table(given=3)["median"][0]) == (1, 6)
    assert "median 6" in tree.to_text(given=3) and "alive at 3" in tree.to_text(given=3)


def test_the_reference_level_can_be_chosen_and_an_absent_level_is_unseen():
    X, y = frame_cohort()
    X = X[["site"]]
    usual, chosen = CoxPH().fit(X, y), CoxPH(reference={"site": "west"}).fit(X, y)
    assert chosen.summary()["coef"]["site=east"] == pytest.approx(
        -usual.summary()["coef"]["site=west"]
    )
    assert "site west 1 (reference)" in " ".join(chosen.to_text().split())
    order = pd.CategoricalDtype(["absent", "east", "north", "south", "west"], ordered=True)
    ordered = CoxPH().fit(X.astype(order), y)
    assert ordered.coef_ == pytest.approx(usual.coef_)
    with pytest.warns(errors.UnseenLevelWarning):
        assert ordered.predict(pd.DataFrame({"site": ["absent"]})) == pytest.approx([0])
    with pytest.raises(errors.InputError, match="Did you mean 'west'"):
        CoxPH(reference={"site": "wets"}).fit(X, y)


@pytest.mark.parametrize("stray", ["PLACEBO", "placebo.", "placbo", " Placebo"])
def test_a_stray_level_is_named(stray):
    X = pd.DataFrame({"arm": [stray, *["placebo", "drug"] * 99, "drug"]})
    with pytest.raises(errors.InputError, match=f"'{stray}' in 1 row.*like 'placebo'.*--recode"):
        LTRCIT().fit(X, cohort(entry=False)[1])


def test_levels_that_are_meant_to_differ_get_no_warning():
    levels = [
        "stage I",
        "stage II",
        "A+",
        "A-",
        "<50",
        ">50",
        "site 11",
        "site 1",
        "male",
        "female",
    ]
    X = pd.DataFrame({"kind": np.repeat(levels, [38, 2] * 5)})
    assert LTRCIT().fit(X, cohort(entry=False)[1]).n_features_in_ == 1


@pytest.mark.parametrize("wrap", [np.asarray, lambda X: pd.DataFrame(X).assign(other=1.5)])
@pytest.mark.parametrize("low", [1.3, 1.1])
@pytest.mark.parametrize("widths", [(np.float32, float), (float, np.float32)])
def test_a_value_goes_where_the_printed_rule_says_whatever_its_width(wrap, low, widths):
    X = np.repeat([[low], [1.4]], 30, axis=0)
    y = survival_target(stop=np.arange(1, 61), event=np.ones(60))
    tree = LTRCIT().fit(wrap(X.astype(widths[0])), y)
    assert f"<= {low}:" in tree.to_text() and tree.apply(wrap(X[:1].astype(widths[1]))) == [1]


def test_the_branch_that_takes_missing_values_says_so():
    x = np.repeat([1, 2, np.nan], [30, 20, 40])
    tree = LTRCIT().fit(
        x[:, None], survival_target(stop=np.nan_to_num(x, nan=1), event=np.ones(90))
    )
    assert tree.leaf_table()["rule"].tolist() == ["x0 <= 1 or missing", "x0 > 1"]


@pytest.mark.parametrize("model", [LTRCIT(max_depth=0), CoxPH()])
@early_zeros_allowed
def test_a_time_beyond_follow_up_is_refused(model):
    X, y = cohort()
    model.fit(X, y).predict_survival(X, [y["stop"].max()])
    for predict in (model.predict_survival, model.predict_cumulative_hazard):
        with pytest.raises(errors.InputError, match="Time 5000 is past"):
            predict(X, [5000])


@pytest.mark.parametrize("model", [LTRCIT(shrinkage=3), CoxPH(reference={"site": "c"})])
def test_all_of_a_summary_is_saved_and_no_training_row(model, tmp_path):
    X, y, weight, groups = unrelated("recurrent events", np.random.default_rng(0))
    save_model(model.fit(X, y, weight, groups), tmp_path / "m.json")
    for copy in (load_model(tmp_path / "m.json"), pickle.loads(pickle.dumps(model))):
        assert (copy.to_text(), copy.get_params(), copy.robust_) == (
            model.to_text(),
            model.get_params(),
            True,
        )
        assert copy.unique_times_.tolist() == model.unique_times_.tolist()
        expected_events = model.predict_cumulative_hazard(X, [2])
        assert copy.predict_cumulative_hazard(X, [2]).tolist() == expected_events.tolist()
        assert getattr(copy, "log_likelihood_", 0) == getattr(model, "log_likelihood_", 0)
    assert b"Rows" not in pickle.dumps(model.fit(X, y, weight, groups))


def test_importing_us_leaves_other_numba_code_alone():
    lines = ["from ltrcsim import LTRCIT", "import numba", "@numba.experimental.jitclass"]
    lines += ["class A:", "    x: int", "    def __init__(self): self.x = 7", "print(A().x)"]
    assert subprocess.check_output([sys.executable, "-c", "\n".join(lines)]).strip() == b"7"


@pytest.mark.parametrize("tree", [LTRCIT(), LTRCART(random_state=0)])
def test_a_tree_beats_no_covariates_on_pbc_and_no_curve_falls_to_zero(tree):
    rows = load_dataset("pbc")
    X = rows.drop(columns=["id", "start", "stop", "event"], errors="ignore")
    y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
    assert tree.fit(X, y).predict_survival(X, [y["stop"].max()]).min() > 0
    cohort = ScoredCohort.of(X, y)
    assert cross_validate(tree, cohort, 5, 1)["log_score"].mean() > 0.03
