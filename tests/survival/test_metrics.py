import numpy as np
import pytest
from helpers import at_risk, cohort, early_zeros_allowed, kaplan_meier, seeds
from hypothesis import given
from hypothesis import strategies as st
from r_reference import SETS, data

from ltrcsim import LTRCIT, CoxPH, brier_score, concordance, integrated_brier_score, survival_target
from ltrcsim.errors import InputError, NoEventsWarning


@pytest.mark.parametrize("case", SETS)
def test_ibs_is_that_of_ipred(case):
    X, y = data(case)
    training = survival_target(stop=y["stop"], event=y["event"])
    times = np.unique(y["stop"])
    curves = {
        k: LTRCIT(max_depth=0).fit(X[own], training[own]).predict_survival(X[own][:1], times)[0]
        for k in range(1, 6)
        if (own := (X["score"] == k).to_numpy()).any()
    }
    survival = np.array([curves[k] for k in X["score"]])
    uncensored = survival_target(stop=y["stop"], event=np.ones(len(y)))
    for test, key in ((training, "ibs_censored"), (uncensored, "ibs_uncensored")):
        assert integrated_brier_score(test, survival) == pytest.approx(case[key], abs=1e-10)


@pytest.mark.parametrize("case", SETS)
def test_concordance_is_that_of_survival(case):
    _, y = data(case)
    assert concordance(y, case["risk"]) == pytest.approx(case["concordance"], abs=1e-12)
    weighted = concordance(y, case["risk"], case["weight"])
    assert weighted == pytest.approx(case["concordance_weighted"], abs=1e-10)


@given(seeds, st.booleans(), st.booleans(), st.sampled_from([LTRCIT, CoxPH]))
@early_zeros_allowed
def test_shared_curves_score_like_the_full_matrix(seed, tied, entry, estimator):
    model, (X, y) = estimator().fit(*cohort(seed)), cohort(seed + 1, 60, tied, entry)
    matrix = model.predict_survival(X, np.unique(y["stop"]), given=y["start"])
    compact = integrated_brier_score(y, model.predict_curves(X))
    assert compact == pytest.approx(integrated_brier_score(y, matrix), abs=1e-12)


@given(seeds, st.floats(1, 4))
def test_delayed_entry_follows_the_definition(seed, t):
    _, y = cohort(seed, 30)
    s = np.random.default_rng(seed).random(len(y))
    reverse = survival_target(start=y["start"], stop=y["stop"], event=~y["event"])
    losses = []
    for (start, stop, event), p in zip(y.tolist(), s, strict=True):
        if start < t:
            uncensored = kaplan_meier(reverse, min(t, stop), start)
            loss = (1 - p) ** 2 if t < stop else event * p**2
            losses.append(loss / uncensored if uncensored else 0)
    assert brier_score(y, s[:, None], [t]) == pytest.approx([np.mean(losses)])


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


def test_what_cannot_be_scored_says_so():
    y = survival_target(stop=[1, 2], event=[0, 0])
    with pytest.warns(NoEventsWarning):
        assert np.isnan(concordance(y, [1, 2]))
    with pytest.raises(InputError, match="shape"):
        integrated_brier_score(y, np.ones((2, 3)))
    with pytest.raises(InputError, match="probabilities"):
        integrated_brier_score(y, np.full((2, 2), np.nan))
