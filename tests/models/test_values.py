"""The numbers that each estimator's methods return, against brute force."""

import numpy as np
import pandas as pd
import pytest
from helpers import at_risk, cohort, early_zeros_allowed, frame_cohort, in_pieces
from scipy import stats
from sklearn.model_selection import PredefinedSplit

from ltrcsim import LTRCART, LTRCIT, CoxPH, concordance, load_dataset, survival_target
from ltrcsim.models.core.folds import random_folds
from ltrcsim.support.words import p_value_label

TIMES = [0.7, 1.5, 3]


def nelson_aalen(y, t, given=0.0, risk=None):
    risk = np.ones(len(y)) if risk is None else risk
    events = y["stop"][y["event"] & (y["stop"] > given) & (y["stop"] <= t)]
    return sum(1 / risk[at_risk(y, time)].sum() for time in events)


@early_zeros_allowed
@pytest.mark.parametrize("tree", [LTRCIT(shrinkage=0), LTRCART(shrinkage=0, random_state=0)])
@pytest.mark.parametrize("given", [0.0, 1.0])
def test_a_trees_hazard_is_its_leafs_nelson_aalen(tree, given):
    X, y = cohort(n=400)
    leaves = tree.fit(X, y).apply(X)
    expected = [[nelson_aalen(y[leaves == k], t, given) for t in TIMES] for k in leaves[:9]]
    assert tree.predict_cumulative_hazard(X[:9], TIMES, given) == pytest.approx(np.array(expected))
    if not given:
        assert tree.predict_cumulative_hazard_function(X[:1])[0](TIMES) == pytest.approx(
            expected[0]
        )


@early_zeros_allowed
def test_ltrcits_risk_is_observed_over_expected_and_its_importance_the_share_of_chi_squared():
    X, y = cohort(n=400)
    tree = LTRCIT(max_depth=2).fit(X, y)
    own = y[tree.apply(X) == tree.apply(X[:1])]
    expected = sum(nelson_aalen(y, stop, start) for start, stop, _ in own.tolist())
    assert tree.predict(X[:1]) == pytest.approx([own["event"].sum() / expected])
    gains, nodes, members = np.zeros(3), tree.tree_, {0: np.ones(len(y), bool)}
    for node in np.flatnonzero(nodes.feature >= 0):
        rows, left = members[node], X[:, nodes.feature[node]] <= nodes.threshold[node]
        members[nodes.children_left[node]] = rows & left
        members[nodes.children_right[node]] = rows & ~left
        u = [event - nelson_aalen(y[rows], stop, start) for start, stop, event in y[rows].tolist()]
        gains[nodes.feature[node]] += (len(u) - 1) * np.corrcoef(u, left[rows])[0, 1] ** 2
    assert tree.feature_importances_ == pytest.approx(gains / gains.sum())


@early_zeros_allowed
def test_coxs_hazard_is_breslows_and_its_risk_is_centred():
    X, y = cohort()
    model = CoxPH().fit(X, y)
    risk = np.exp(X @ model.coef_)
    expected = np.outer(risk[:4], [nelson_aalen(y, t, 1.0, risk) for t in TIMES])
    assert model.predict_cumulative_hazard(X[:4], TIMES, 1.0) == pytest.approx(expected)
    assert model.predict(X) == pytest.approx((X - X.mean(axis=0)) @ model.coef_)
    assert model.unique_times_.tolist() == sorted({*y["stop"][y["event"]], y["stop"].max()})
    whole = model.predict_survival_function(X[:2], return_array=True)
    assert whole == pytest.approx(model.predict_survival(X[:2], model.unique_times_))


def test_coxs_summary_has_hazard_ratios_and_two_sided_p_values():
    X, y = frame_cohort()
    model = CoxPH().fit(X.drop(columns="stage"), y)
    table, z = model.summary(), model.coef_ / model.standard_errors_
    assert table.index.tolist() == ["dose", "noise", "site=north", "site=south", "site=west"]
    assert np.log(table["hazard_ratio"]).tolist() == pytest.approx(model.coef_)
    assert table["z"].tolist() == pytest.approx(z)
    assert table["p"].tolist() == pytest.approx(stats.chi2.sf(z**2, 1))


def test_the_score_is_the_weighted_concordance():
    X, y = cohort()
    model, weight = CoxPH().fit(X, y), np.arange(len(y)) % 4
    copies = np.repeat(np.arange(len(y)), weight)
    assert model.score(X, y, weight) == pytest.approx(
        concordance(y[copies], model.predict(X[copies]))
    )


@early_zeros_allowed
def test_ltrcart_keeps_each_group_in_one_fold():
    X, whole = cohort()
    y, subject = in_pieces(whole, 0)
    fold = next(random_folds(len(whole), 10, None, 3)).held_out.argmax(axis=0)[subject]
    grouped = LTRCART(random_state=3).fit(X[subject], y, groups=subject)
    by_hand = LTRCART(cv=PredefinedSplit(fold)).fit(X[subject], y)
    pd.testing.assert_frame_equal(grouped.pruning_table_, by_hand.pruning_table_)


def test_the_proportional_hazards_test_finds_a_fading_effect_after_an_early_zero():
    rng = np.random.default_rng(0)
    x, early, late = rng.integers(0, 2, 600), *rng.exponential(size=(2, 600))
    lived = np.where(early * np.exp(-1.5 * x) < 0.3, early * np.exp(-1.5 * x), 0.3 + late)
    y = survival_target(start=[0, *[1] * 600], stop=[0.5, *(1 + lived)], event=np.ones(601))
    X = np.append(0, x)[:, None]
    assert CoxPH().fit(X, y).proportional_hazards_test()["p"]["x0"] < 1e-4


@early_zeros_allowed
def test_what_the_tables_and_text_of_a_tree_say():
    X, y = cohort(n=400)
    cart, tree = LTRCART(random_state=0).fit(X, y), LTRCIT(alpha=1).fit(X, y)
    assert cart.pruning_table_.query("chosen")["leaves"].tolist() == [cart.tree_.n_leaves]
    first = X[[np.argmax(tree.apply(X) == leaf) for leaf in tree.tree_.leaves]]
    assert tree.leaf_table()["median"].tolist() == tree.predict_median(first).tolist()
    assert [p_value_label(p) for p in (0.0009, 0.0042)] == ["p < 0.001", "p = 0.004"]
    at_steps = tree.predict_survival_function(X[:1])[0](tree.unique_times_)
    assert at_steps.tolist() == tree.predict_survival(X[:1], tree.unique_times_)[0].tolist()


@pytest.mark.parametrize("name", ["pbc", "pbcseq"])
def test_pbc_has_its_sources_values(name):
    assert load_dataset(name).loc[0, ["bili", "albumin", "protime"]].tolist() == [14.5, 2.6, 12.2]
