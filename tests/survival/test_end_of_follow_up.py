"""Predictions and scores stop where the data do."""

import numpy as np
import pandas as pd
import pytest
from helpers import cohort

from ltrcsim import (
    CompetingRisks,
    CoxPH,
    KaplanMeier,
    WeibullPH,
    brier_score,
    concordance,
    integrated_brier_score,
    load_model,
    log_score,
    save_model,
    survival_target,
)
from ltrcsim.errors import ExtrapolationWarning, InputError
from ltrcsim.survival.target import censored_at


def yearly(rng, n):
    """A hazard of 0.2, seen once a year. Some drop out, and the rest are censored at 5."""
    died, left = np.ceil(rng.exponential(5, n)), np.ceil(rng.exponential(10, n)).clip(max=5)
    return survival_target(stop=np.minimum(died, left), event=died <= left)


def test_the_brier_score_of_yearly_data_is_that_of_the_whole_population():
    y, times = yearly(np.random.default_rng(0), 200_000), np.arange(1.0, 5)
    truth, guess = np.exp(-0.2 * times), np.full((len(y), 4), 0.9)
    expected = truth * 0.1**2 + (1 - truth) * 0.9**2
    for weight in (None, np.full(len(y), 0.5)):
        found = brier_score(y, guess, times, sample_weight=weight)
        assert found == pytest.approx(expected, abs=0.003)


def test_the_truth_wins_at_the_default_times():
    rng, times, wins = np.random.default_rng(1), np.arange(1.0, 6), []
    for _ in range(100):
        y = yearly(rng, 1000)
        curves = (np.tile(np.exp(-rate * times), (len(y), 1)) for rate in (0.2, 0.24))
        wins.append(np.less(*(integrated_brier_score(y, own) for own in curves)))
    assert np.mean(wins) > 0.9


def test_scores_stop_where_the_model_does():
    (X, y), (new, followed) = cohort(0, entry=False), cohort(1, entry=False)
    model = CoxPH().fit(X, censored_at(y, 1))
    curves, times = model.predict_curves(new), np.unique(followed["stop"])
    assert integrated_brier_score(followed, curves) == pytest.approx(
        integrated_brier_score(
            followed, model.predict_survival(new, times[times <= 1]), times[times <= 1]
        )
    )
    assert log_score(model, new, followed) == log_score(model, new, censored_at(followed, 1))
    with pytest.raises(InputError, match="past the end of the model's"):
        brier_score(followed, curves, [2])


def test_only_a_weibull_model_extrapolates():
    X, y = cohort(entry=False)
    with pytest.warns(ExtrapolationWarning):
        assert WeibullPH().fit(X, censored_at(y, 1)).predict_survival(X, [50]).max() < 0.01
    with pytest.raises(InputError, match="known only until time 1"):
        CoxPH().fit(X, censored_at(y, 1)).predict_survival_function(X)[0](2)


TWO_SITES = pd.DataFrame({"site": [*"aaaabbbb"], "x": [0, 1, 1, 0, 1, 0, 1, 0]})
STOP, EVENT = [1, 2, 3, 4, 2, 4, 6, 8], [1, 1, 1, 0, 1, 1, 1, 0]


@pytest.mark.parametrize(
    "model",
    [
        KaplanMeier("site"),
        CoxPH(formula="x + strata(site)"),
        CompetingRisks(CoxPH(formula="x + strata(site)")),
    ],
)
def test_a_group_has_no_number_past_its_own_end(model, tmp_path):
    y = survival_target(stop=STOP, event=EVENT, **({"censored": 0} if model.takes_causes else {}))
    save_model(model.fit(TWO_SITES, y), tmp_path / "model.json")
    survival = load_model(tmp_path / "model.json").predict_survival(TWO_SITES[3:5], [4, 5])
    assert np.isnan(survival).tolist() == [[False, True], [False, False]]


def test_concordance_compares_pairs_within_strata():
    y = survival_target(stop=STOP, event=EVENT)
    # By hand: site a has 2 concordant pairs and 2 ties of 6, and site b has 3 and 2.
    assert concordance(y, TWO_SITES.x, strata=TWO_SITES.site) == pytest.approx(7 / 12)
    model = CoxPH(formula="x + strata(site)").fit(TWO_SITES, y)
    assert model.score(TWO_SITES, y) == pytest.approx(7 / 12)
