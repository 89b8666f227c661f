"""The log score is 0 for a model with no covariates, wherever it is shown."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import early_zeros_allowed
from known_truths import Data, Truth, cut, scored_cohort

from ltrcsim import LTRCIT, CoxPH, LTRCARTForest, LTRCITForest, log_score, survival_target
from ltrcsim.models.scores.validation import ScoredCohort, cross_validate
from ltrcsim.survival.target import censored_at

pytestmark = early_zeros_allowed
KINDS = ["from 0", "delayed", "age scale", "cut yearly", "weights", "visits"]


def drawn(kind, n, seed):
    size = 3 * n if kind == "age scale" else n  # few die there
    return scored_cohort(kind, size, np.random.default_rng(seed))


@pytest.mark.parametrize("kind", KINDS)
def test_a_tree_with_no_split_scores_0_on_its_own_rows_and_on_new_ones(kind):
    scores = []
    for seed in range(40):
        training = drawn(kind, 250, seed)
        tree = LTRCIT(max_depth=0).fit(*training)
        scores.append([log_score(tree, *training), log_score(tree, *drawn(kind, 250, 100 + seed))])
    assert np.mean(scores, axis=0) == pytest.approx([0, 0], abs=0.02)


@pytest.mark.parametrize("kind", KINDS[:-1])
def test_in_a_small_cohorts_folds_no_split_scores_0_and_the_right_model_more(kind):
    cohort = ScoredCohort.of(*drawn(kind, 120, 0))
    no_split = cross_validate(LTRCIT(max_depth=0), cohort, 5, 1)["log_score"]
    assert no_split.mean() == pytest.approx(0, abs=0.02)
    assert cross_validate(CoxPH(), cohort, 5, 1)["log_score"].mean() > 0.02


@pytest.mark.parametrize("Forest", [LTRCITForest, LTRCARTForest])
@pytest.mark.parametrize("shrinkage", ["oob", 0, 3])
@pytest.mark.parametrize("kind", ["from 0", "age scale", "cut yearly"])
def test_a_forest_with_no_splits_scores_0_out_of_bag(Forest, shrinkage, kind):
    forest = Forest(min_samples_leaf=10**4, shrinkage=shrinkage, random_state=0)
    assert forest.fit(*drawn(kind, 200, 0)).oob_log_score_ == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize("kind", ["from 0", "age scale"])
@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_hazard_that_is_off_by_a_factor_loses_what_poissons_likelihood_says(kind, factor):
    X, y, _, _ = drawn(kind, 10_000, 0)
    is_age = kind == "age scale"
    loss = log_score(Truth(1, is_age), X, y) - log_score(Truth(factor, is_age), X, y)
    assert loss == pytest.approx(factor - 1 - np.log(factor), abs=0.03)


@pytest.mark.parametrize("kind", ["from 0", "visits"])
def test_the_truth_beats_a_wrong_level_shape_or_effect(kind):
    X, y, _, _ = drawn(kind, 1000, 0)
    rising = SimpleNamespace(predict_cumulative_hazard=lambda X, t: np.exp(X) * 0.04 * t**2)
    truth = log_score(Truth(), X, y)
    for model, values in [(Truth(0.5), X), (Truth(2), X), (rising, X), (Truth(), 2 * X)]:
        assert log_score(model, values, y) < truth - 0.05


def test_a_folds_score_by_a_plain_loop():
    """Two times of events make two bins, and too few events make one period."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=40)
    stop = np.where(rng.random(40) < 0.3 + 0.2 * np.sign(x), 1, 2)
    event = rng.random(40) < 0.7
    y = survival_target(stop=stop, event=event)
    held_out = np.random.default_rng(1).permutation(40) % 2 == 0
    model = CoxPH().fit(x[~held_out, None], y[~held_out])
    rates = np.diff(model.predict_cumulative_hazard(x[:, None], [0, 1, 2]))
    for k, time in enumerate([1, 2]):  # times this coarse turn Cox's hazard into a chance
        tied = 1 - 1 / (event & (stop == time)).sum()
        rates[:, k] += tied * (-np.expm1(-rates[:, k]) - rates[:, k])
    total = expected = by_null = 0.0
    for k, time in enumerate([1, 2]):
        at_risk = stop >= time
        died = event & (stop == time)
        floor = 0.01 * died.sum() / at_risk.sum()
        rate = 0.99 * rates[:, k] + floor
        null = 0.99 * died[~held_out].sum() / at_risk[~held_out].sum() + floor
        total += np.log(rate[died & held_out] / rate[at_risk & held_out].mean()).sum()
        expected += rate[at_risk & held_out].sum()
        by_null += null * at_risk[held_out].sum()
    observed = event[held_out].sum()
    total += observed * np.log(expected / by_null) - (expected - by_null)
    folds = cross_validate(CoxPH(), ScoredCohort.of(x[:, None], y), 2, 1)
    assert folds["log_score"][0] == pytest.approx(total / observed)


@pytest.mark.parametrize("end", [np.inf, 4.0])
def test_exact_times_score_the_same_when_given_as_intervals(end):
    X, y, _, _ = drawn("delayed", 400, 0)
    right = np.where(y["event"], y["stop"], np.inf)
    left = np.where(y["event"], y["stop"] - 1e-9 * (np.arange(400) % 2), y["stop"])
    intervals = survival_target(start=y["start"], left=left, right=right)
    values, training, _, _ = drawn("from 0", 400, 1)
    model = CoxPH().fit(values, censored_at(training, end))
    assert log_score(model, X, intervals) == pytest.approx(log_score(model, X, y), abs=1e-4)


def test_intervals_across_the_models_end_do_not_count_against_it():
    """Censoring each at its left end would drop events and keep survivors."""
    values, training, _, _ = drawn("from 0", 20_000, 1)
    early = censored_at(training, 2)
    X, y, _, _ = drawn("visits", 10_000, 0)
    scores = [log_score(CoxPH().fit(values + shift, early), X, y) for shift in (-0.2, 0, 0.2)]
    assert np.argmax(scores) == 1


def test_counts_are_copies_and_sampling_weights_have_no_scale():
    X, y, _, _ = drawn("visits", 200, 0)
    counts = np.arange(200) % 3
    copied = log_score(Truth(), X.repeat(counts, 0), y.repeat(counts))
    assert log_score(Truth(), X, y, counts) == pytest.approx(copied, abs=1e-6)
    X, y, weight, _ = drawn("weights", 200, 0)
    pieces = cut(Data(X, y, 1000 * weight, None), 1.0)
    assert log_score(Truth(), *pieces) == pytest.approx(log_score(Truth(), X, y, weight))
