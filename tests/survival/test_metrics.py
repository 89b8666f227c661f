import numpy as np
import pytest
from helpers import (
    all_scores,
    at_risk,
    cohort,
    early_zeros_allowed,
    kaplan_meier,
    late_times_allowed,
    seeds,
)
from hypothesis import given
from hypothesis import strategies as st
from known_truths import Data, Truth, cut
from r_reference import SETS, data
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ltrcsim import (
    LTRCIT,
    CoxPH,
    brier_score,
    concordance,
    integrated_brier_score,
    log_score,
    survival_target,
)
from ltrcsim.errors import (
    InputError,
    NoEventsWarning,
)


@pytest.mark.parametrize("case", SETS)
@late_times_allowed
def test_ibs_is_that_of_ipred(case):
    X, y = data(case)
    training = survival_target(stop=y["stop"], event=y["event"])
    times = np.unique(y["stop"])
    curves = {
        k: LTRCIT(max_depth=0, shrinkage=0)
        .fit(X[own], training[own])
        .predict_survival(X[own][:1], times)[0]
        for k in range(1, 6)
        if (own := (X["score"] == k).to_numpy()).any()
    }
    survival = np.array([curves[k] for k in X["score"]])
    uncensored = survival_target(stop=y["stop"], event=np.ones(len(y)))
    for test, key in ((training, "ibs_censored"), (uncensored, "ibs_uncensored")):
        assert integrated_brier_score(test, survival, rule="ipred") == pytest.approx(
            case[key], abs=1e-10
        )


@pytest.mark.parametrize("case", SETS)
def test_concordance_is_that_of_survival(case):
    _, y = data(case)
    assert concordance(y, case["risk"]) == pytest.approx(case["concordance"], abs=1e-12)
    weighted = concordance(y, case["risk"], case["weight"])
    assert weighted == pytest.approx(case["concordance_weighted"], abs=1e-10)


@given(seeds, st.booleans(), st.booleans(), st.sampled_from([LTRCIT, CoxPH]))
@early_zeros_allowed
@late_times_allowed
def test_shared_curves_score_like_the_full_matrix(seed, tied, entry, estimator):
    model, (X, y) = estimator().fit(*cohort(seed)), cohort(seed + 1, 60, tied, entry)
    matrix = model.predict_survival(X, np.unique(y["stop"]), given=y["start"])
    compact = integrated_brier_score(y, model.predict_curves(X), rule="ipred")
    assert compact == pytest.approx(integrated_brier_score(y, matrix, rule="ipred"), abs=1e-12)


@given(seeds, st.floats(1, 3))
def test_delayed_entry_follows_the_definition(seed, t):
    _, y = cohort(seed, 31)
    s, lasted = np.random.default_rng(seed).random(len(y)), y["stop"] - y["start"]
    reverse = survival_target(stop=lasted, event=~y["event"])
    horizon = min([np.sort(lasted)[27], *(d for d in lasted if kaplan_meier(reverse, d) < 0.2)])
    losses = [
        ((1 - p) ** 2 if t < stop else event * p**2)
        / (kaplan_meier(reverse, min(t, stop) - start) or 1)
        for (start, stop, event), p in zip(y.tolist(), s, strict=True)
        if 0 < t - start < horizon
    ]
    expected = np.mean(losses) if losses else np.nan
    assert brier_score(y, s[:, None], [t]) == pytest.approx([expected], nan_ok=True)


@pytest.mark.filterwarnings("ignore:Follow-up ends")
@given(seeds, st.booleans(), st.booleans(), st.floats(0.3, 2))
def test_cutting_shuffling_or_copying_rows_changes_no_score(seed, tied, entry, every):
    model, (X, y) = CoxPH().fit(*cohort()), cohort(seed, 50, tied, entry)
    weight = np.random.default_rng(seed).integers(0, 3, len(y))
    copies = np.repeat(np.arange(len(y)), weight)
    expected = all_scores(model, X[copies], y[copies], None, np.arange(len(copies)))
    pieces = cut(Data(X, y, weight, None), every)
    order = np.random.default_rng(seed).permutation(len(pieces.y))
    assert all_scores(model, *(part[order] for part in pieces)) == pytest.approx(expected)


def test_the_log_score_has_its_closed_form_for_one_bin():
    y = survival_target(start=[0, 1, 0, 0], stop=[2, 2, 1, 5], event=[1, 1, 0, 0])
    X, null = np.log([[1], [2], [3], [4]]), 2 / 6
    rate = 0.99 * 0.2 * np.arange(1, 5) + 0.01 * null
    expected = (np.log(rate[:2] / null).sum() - (rate - null) @ [2, 1, 1, 2] + 1 / 2) / 2
    assert log_score(Truth(), X, y) == pytest.approx(expected)


@early_zeros_allowed
def test_the_log_score_is_a_scoring_for_searches_and_pipelines():
    X, y = cohort(n=400)
    pipeline = make_pipeline(StandardScaler(), LTRCIT())
    search = GridSearchCV(pipeline, {"ltrcit__max_depth": [0, 2]}, scoring=log_score, cv=3).fit(
        X, y
    )
    assert search.best_params_ == {"ltrcit__max_depth": 2}
    assert log_score(search, X, y) == pytest.approx(log_score(LTRCIT(max_depth=2).fit(X, y), X, y))


def test_unjoined_pieces_and_times_at_the_end_of_follow_up_are_refused():
    X, y = cohort(entry=False)
    model, (X_cut, y_cut, *_) = CoxPH().fit(X, y), cut(Data(X, y, None, None), 1)
    with pytest.raises(InputError, match="pieces of one"):
        integrated_brier_score(y_cut[::-1], model.predict_curves(X_cut[::-1]))
    ended = survival_target(stop=y["stop"].clip(max=2), event=y["event"] & (y["stop"] < 2))
    with pytest.raises(InputError, match="ends at 2"):
        brier_score(ended, np.zeros((len(y), 1)), [2])
    assert brier_score(ended, np.zeros((len(y), 1)), [2], rule="ipred") == 0


@given(seeds)
def test_fractional_weights_leave_no_phantom_pairs(seed):
    y = survival_target(start=[0, 0, 0, 0, 0], stop=[1, 2, 3, 3, 3], event=[0, 0, 1, 1, 1])
    rng = np.random.default_rng(seed)
    with pytest.warns(NoEventsWarning):
        assert np.isnan(concordance(y, rng.random(5), rng.random(5) + 0.01))


@given(seeds, st.booleans())
def test_concordance_counts_the_pairs_in_each_risk_set(seed, tied):
    X, y = cohort(seed, 40, tied)
    scores = [
        (1 + np.sign(X[i, 1] - X[j, 1])) / 2
        for i in np.flatnonzero(y["event"])
        for j in np.flatnonzero(at_risk(y, y["stop"][i]))
        if not (y["event"][j] and y["stop"][j] == y["stop"][i])
    ]
    assert concordance(y, X[:, 1]) == pytest.approx(np.mean(scores))


@late_times_allowed
def test_what_cannot_be_scored_says_so():
    y = survival_target(stop=[1, 2], event=[0, 0])
    with pytest.warns(NoEventsWarning):
        assert np.isnan(concordance(y, [1, 2]))
    with pytest.raises(InputError, match="shape"):
        integrated_brier_score(y, np.ones((2, 3)), [0.5, 1])
    with pytest.raises(InputError, match="probabilities"):
        integrated_brier_score(y, np.full((2, 2), np.nan), [0.5, 1])


def test_events_behind_a_gap_are_refused():
    y = survival_target(start=[0, 2, 0, 0], stop=[1, 3, 2, 4], event=[0, 1, 1, 1])
    with pytest.raises(InputError, match="miss 1 of 3 first events"):
        integrated_brier_score(y, np.full((4, 2), 0.5), [1, 2], groups=[0, 0, 1, 2])


def test_the_gap_rule_weighs_subjects_as_the_score_does():
    """Only subject 0 has a gap. Without weights it is one event in 30, too few to matter."""
    y = survival_target(start=[0, 2, *[0] * 29], stop=[1, 3, *[4] * 29], event=[0, *[1] * 30])

    def score(weight):
        options = {"groups": [0, *range(30)], "sample_weight": weight}
        return integrated_brier_score(y, np.full((31, 2), 0.5), [1, 2], **options)

    assert score(None) == pytest.approx(0.25)
    with pytest.raises(InputError, match="miss 1 of 30 first events"):
        score([5, 5, *[1] * 29])
    with pytest.raises(InputError, match="miss 1 of 3 first events"):
        score([1, 1, 1, 1, *[0] * 27])
    assert score([0, 0, 1, 1, *[0] * 27]) == pytest.approx(0.25)
