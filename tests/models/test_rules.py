"""The trees' rules, against closed forms and brute force."""

import numba
import numpy as np
import pandas as pd
import pytest
from helpers import at_risk, cohort, early_zeros_allowed, frame_cohort, in_pieces, seeds
from hypothesis import given
from hypothesis import strategies as st
from r_reference import partition
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import KFold

from ltrcsim import LTRCART, LTRCIT, survival_target
from ltrcsim.models.core.folds import random_folds
from ltrcsim.models.trees.kernels.chi_squared import log_upper_tail
from ltrcsim.models.trees.kernels.exposure import exposures
from ltrcsim.survival.risk_sets import expected_events, time_order
from ltrcsim.survival.target import as_rows

trees = st.sampled_from([LTRCIT(), LTRCART(cv=KFold(5))])


def scores(y):
    return y["event"] - expected_events(as_rows(y), time_order(as_rows(y)))


def exposure(y, interpolated=True):
    return exposures(as_rows(y), time_order(as_rows(y)), interpolated)


def event_times(y):
    times, counts = np.unique(y["stop"][y["event"]], return_counts=True)
    return [(t, d, at_risk(y, t)) for t, d in zip(times, counts, strict=True)]


@given(seeds, st.booleans(), st.sampled_from([scores, exposure]))
def test_cutting_a_row_into_pieces_keeps_its_sum(seed, tied, quantity):
    _, y = cohort(seed, 50, tied)
    pieces, owner = in_pieces(y, seed)
    assert np.bincount(owner, quantity(pieces)) == pytest.approx(quantity(y), abs=1e-10)


@given(seeds, st.booleans())
def test_scores_and_exposures_follow_their_definitions(seed, tied):
    _, y = cohort(seed, 40, tied)
    steps = event_times(y)
    assert scores(y) == pytest.approx(y["event"] - sum(r * d / r.sum() for _, d, r in steps))
    jumps = [(1 / (r.sum() - np.arange(d))).sum() for _, d, r in steps]
    assert exposure(y, False) == pytest.approx(np.array(jumps) @ np.array([r for *_, r in steps]))
    knots = [0, *(t for t, *_ in steps[:-1]), y["stop"].max()], np.cumsum([0, *jumps])
    assert exposure(y) == pytest.approx(
        np.interp(y["stop"], *knots) - np.interp(y["start"], *knots)
    )


@given(seeds, trees, st.sampled_from([1e-12, 1e-3, 7.0, 1e15]), st.sampled_from([0, -3, 1000]))
@early_zeros_allowed
def test_units_and_offset_do_not_change_the_partition(seed, model, unit, offset):
    X, y = cohort(seed)
    rescaled = (X + offset) * unit
    assert partition(model.fit(X, y).apply(X)) == partition(model.fit(rescaled, y).apply(rescaled))


@given(seeds, st.sampled_from([LTRCIT(robust=False), LTRCART(cv=None, robust=False)]))
@early_zeros_allowed
def test_a_weight_is_a_number_of_copies(seed, model):
    X, y = cohort(seed, 80, tied=True)
    copies = np.random.default_rng(seed).integers(0, 4, len(y))
    weighted = model.fit(X, y, sample_weight=copies).predict_survival(X, [1, 2, 3])
    repeated = model.fit(X.repeat(copies, axis=0), y.repeat(copies)).predict_survival(X, [1, 2, 3])
    assert weighted == pytest.approx(repeated)


@given(seeds, st.sampled_from([("testable", 1), ("all", 3)]))
@early_zeros_allowed
def test_the_p_value_leaves_out_missing_rows_and_counts_covariates(seed, rule):
    X, y = cohort(seed, 60)
    X[:10, 0], X[:, 1], X[:, 2] = np.nan, 7.0, np.nan
    statistic = 49 * np.corrcoef(X[10:, 0], scores(y)[10:])[0, 1] ** 2
    model = LTRCIT(alpha=1, adjust_for=rule[0], max_depth=1, test="permutation").fit(X, y)
    assert model.tree_.p_value[0] == pytest.approx(1 - stats.chi2.cdf(statistic, 1) ** rule[1])


def test_p_values_too_small_for_a_float_still_differ():
    rng = np.random.default_rng(0)
    time = np.arange(1.0, 20_001)
    X = np.column_stack([time + rng.normal(0, noise, len(time)) for noise in (3000, 10)])
    tree = LTRCIT(max_depth=1).fit(X, survival_target(stop=time, event=time > 0)).tree_
    assert (tree.p_value[0], tree.feature[0]) == (0, 1)


@given(seeds, st.sampled_from(["interpolated", "step"]))
@early_zeros_allowed
def test_ltrcart_takes_the_cut_with_the_largest_gain(seed, kind):
    X, y = cohort(seed, 60, tied=True)
    X[:8, 0] = np.nan
    e = exposure(y, kind == "interpolated")

    def term(rows):
        d = y["event"][rows].sum()
        return d * np.log(d / e[rows].sum()) if d else 0.0

    def gain(left, right):
        allowed = min(left.sum(), right.sum()) >= 7
        return term(left) + term(right) - term(left | right) if allowed else 0.0

    tree = LTRCART(cv=None, cp=0, max_depth=1, exposure=kind).fit(X, y).tree_
    x, cut = X[:, tree.feature[0]], tree.threshold[0]
    best = max(gain(column <= c, column > c) for column in X.T for c in column)
    assert gain(x <= cut, x > cut) == pytest.approx(best)


@given(seeds)
@early_zeros_allowed
def test_each_subtree_is_the_best_for_its_penalty(seed):
    model = LTRCART(cv=None).fit(*cohort(seed))
    nodes, path = model.tree_.nodes, model.pruning_table_

    def least_cost(index, penalty):
        alone, left = (
            nodes["deviance"][index] / nodes["deviance"][0] + penalty,
            nodes["left"][index],
        )
        below = least_cost(left, penalty) + least_cost(left + 1, penalty) if left > 0 else np.inf
        return min(alone, below)

    for row in path.itertuples():
        assert row.deviance + row.cp * row.leaves == pytest.approx(least_cost(0, row.cp))


@given(seeds, trees)
@early_zeros_allowed
def test_missing_values_join_the_larger_child_and_no_row_is_lost(seed, model):
    X, y = frame_cohort(seed)
    X = X.mask(np.random.default_rng(seed).random(X.shape) < 0.15)
    tree, leaves = model.fit(X, y).tree_, model.leaf_table()
    assert np.bincount(model.apply(X))[leaves["leaf"]].tolist() == leaves["rows"].tolist()
    assert leaves["events"].sum() == y["event"].sum()
    node, model = 0, clone(model).set_params(surrogates=0).fit(X, y)
    tree = model.tree_
    while (left := tree.children_left[node]) > 0:
        node = left + (tree.nodes["weight"][left] < tree.nodes["weight"][left + 1])
    assert model.apply(X[:1].mask(np.ones((1, 4), bool))) == [node]


@pytest.mark.parametrize("model", [LTRCIT(max_depth=1), LTRCART(max_depth=1, cv=None)])
@pytest.mark.parametrize("n_levels", [6, 1000])
def test_levels_are_grouped_by_risk(model, n_levels):
    level = np.arange(6000) % n_levels
    stop = np.where(level % 2, 1.0, 2.0)
    X = pd.DataFrame({"site": [f"s{k}" for k in level]})
    model.fit(X, survival_target(stop=stop, event=stop == 1))
    assert partition(model.apply(X)) == partition(level % 2)


def test_the_second_covariate_is_tried_if_the_first_has_no_cut():
    time = np.arange(1.0, 61)
    X = np.column_stack([time > 57, time + np.random.default_rng(0).normal(0, 40, 60)])
    y = survival_target(stop=time, event=time > 0)
    assert LTRCIT(max_depth=1, min_samples_leaf=3).fit(X, y).tree_.feature[0] == 0
    assert LTRCIT(max_depth=1).fit(X, y).tree_.feature[0] == 1


def test_a_leaf_holds_at_least_one_percent_of_its_node():
    time = np.arange(1.0, 2001)
    model = LTRCIT(max_depth=1).fit(time[:, None], survival_target(stop=time, event=time <= 8))
    assert model.leaf_table()["rows"].tolist() == [20, 1980]


@pytest.mark.parametrize("model", [LTRCIT(robust=False), LTRCART(cv=None, robust=False, cp=0.001)])
@pytest.mark.parametrize("layout", ["C", "F"])
@early_zeros_allowed
def test_thousands_of_copies_give_the_tree_of_their_weights(model, layout):
    X, y = cohort(n=300)
    weighted = model.fit(X, y, sample_weight=np.full(len(y), 30)).predict(X)
    copied = model.fit(np.asarray(X.repeat(30, axis=0), order=layout), y.repeat(30)).predict(X)
    assert len(set(weighted)) > 3
    assert copied == pytest.approx(weighted)


def test_renumbering_a_large_cohort_changes_nothing(monkeypatch):
    X, y = frame_cohort()
    expected = LTRCART(random_state=0).fit(X, y)
    monkeypatch.setattr("ltrcsim.models.trees.ltrcart._ROWS_IN_CACHE", 0)
    renumbered = LTRCART(random_state=0).fit(X, y)
    pd.testing.assert_frame_equal(renumbered.pruning_table_, expected.pruning_table_)
    assert renumbered.to_text() == expected.to_text()


@given(seeds)
def test_a_subjects_rows_share_a_fold(seed):
    groups = np.random.default_rng(seed).integers(0, 30, 100)
    (folds,) = random_folds(100, 10, groups, seed)
    assert (folds.held_out.sum(axis=0) == 1).all()
    assert pd.Series(folds.held_out.argmax(axis=0)).groupby(groups).nunique().max() == 1


@numba.njit
def _log_upper_tail(statistic, df):
    return log_upper_tail(statistic, df)


@given(st.floats(0.001, 1300), st.integers(1, 40))
def test_the_chi_squared_tail_is_that_of_scipy(statistic, df):
    expected = stats.chi2.logsf(statistic, df)
    assert _log_upper_tail(statistic, df) == pytest.approx(expected, rel=1e-8, abs=1e-12)


@pytest.mark.filterwarnings("ignore::ltrcsim.errors.ZeroSurvivalWarning")
@given(st.integers(0, 10**6), st.sampled_from([60, 300, 900]))
def test_a_shared_list_of_cuts_gives_the_tree_that_separate_lists_give(seed, n):
    """A column of missing values makes each covariate be judged by itself."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(n), rng.integers(0, 3, (n, 2)), rng.random((n, 2))])
    X = np.hstack([X, -X])  # every cut has a twin, and the first must win
    y = survival_target(stop=rng.exponential(1 + X[:, 1]), event=rng.random(n) < 0.8)
    shared, separate = (
        LTRCART(cv=None).fit(columns, y).tree_
        for columns in (X, np.column_stack([X, np.full(n, np.nan)]))
    )
    assert shared.feature.tolist() == separate.feature.tolist()
    assert np.array_equal(shared.threshold, separate.threshold, equal_nan=True)
    assert 0 < shared.feature.max() < 5
