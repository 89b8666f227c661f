"""Who `validate` judges, from when, and by which risks."""

import numpy as np
import pandas as pd
import pytest

import ltrcsim as lt
from ltrcsim.errors import InputError, LateStartWarning

RNG = np.random.default_rng(0)
X = pd.DataFrame({"x": RNG.integers(0, 3, 6000)})
RATE = 0.1 * np.exp(0.6 * X.x.to_numpy())
LIVED = RNG.exponential(1 / RATE)
Y = lt.survival_target(stop=LIVED, event=np.ones(6000))


def values(*arguments, **options):
    scores = lt.validate(*arguments, n_samples=40, **options).scores
    return scores.set_index(["model", "score"])["value"]


def test_risks_from_elsewhere_get_the_scores_of_a_plain_loop_with_half_credit_for_ties():
    risk, died = 1 - np.exp(-3 * RATE), LIVED <= 3
    gaps = risk[died][:, None] - risk[~died]
    found = values(risk, None, Y, 3)["model"]
    assert found["auc"] == pytest.approx(np.mean((gaps > 0) + (gaps == 0) / 2))
    assert found["brier"] == pytest.approx(np.mean((died - risk) ** 2))
    assert found["observed_over_expected"] == pytest.approx(died.mean() / risk.mean())


@pytest.mark.parametrize("risk", [RATE[:5], 10 * RATE, np.where(X.x, RATE, np.nan)])
def test_what_is_no_risk_for_each_row_is_refused(risk):
    with pytest.raises(InputError, match="risk"):
        values(risk, X, Y, 3)


def test_the_risks_start_where_the_cohort_does():
    model, alive = lt.CoxPH().fit(X, Y), LIVED > 2
    late = lt.survival_target(start=np.full(alive.sum(), 2), stop=LIVED[alive], event=alive[alive])
    checked = lt.validate(model, X[alive], late, 4, n_samples=40)
    assert checked.scores["given"].eq(2).all()
    assert checked.scores["value"][2] == pytest.approx(1, abs=0.02)
    with pytest.raises(InputError, match="starts at time 2"):
        values(RATE[alive], None, late, 4)
    both = {"model": lt.Steps([{"landmark": 2}], lt.CoxPH()).fit(X, Y)}
    both["true"] = np.where(alive, 1 - np.exp(-2 * RATE), np.nan)
    with pytest.raises(InputError, match="starts at time 2"):
        values(both, X, Y, 4)
    ratio = np.mean(LIVED[alive] <= 4) / np.nanmean(both["true"])
    assert values(both, X, Y, 4, given=2)["true"].iloc[2] == pytest.approx(ratio)


def test_the_start_steps_over_an_early_death():
    start = np.append(0, np.full(5999, 2))
    y = lt.survival_target(start=start, stop=np.append(1, 2 + LIVED[1:]), event=np.ones(6000))
    with pytest.warns(LateStartWarning, match="time 2"):
        found = values(lt.WeibullPH(shape=1).fit(X, Y), X, y, 5)
    assert found["model", "observed_over_expected"] == pytest.approx(1, abs=0.03)


def test_models_are_compared_on_the_subjects_that_all_keep():
    whole = lt.CoxPH().fit(X, Y)
    part = lt.Steps([{"keep": "x > 0"}, {"landmark": 1}], lt.CoxPH()).fit(X, Y)
    both = values({"whole": whole, "part": part}, X, Y, 3)
    kept = (X.x > 0).to_numpy()
    alone = values(whole, X[kept], Y[kept], 3, given=1)
    assert both["whole"].to_numpy() == pytest.approx(alone["model"].to_numpy())
    other = lt.Steps([{"cut": {"date": 5}}, {"clock": "entry"}, {"landmark": 1}], lt.CoxPH())
    assert len(values({"whole": whole, "other": other.fit(X, Y)}, X, Y, 3)) == 9
    moved = lt.Steps([{"landmark": 1}, {"clock": "entry"}], lt.CoxPH()).fit(X, Y)
    with pytest.raises(InputError, match="each by itself"):
        values({"whole": whole, "moved": moved}, X, Y, 3)
