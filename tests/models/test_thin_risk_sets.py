"""No default curve rests on one or two at risk."""

import numpy as np
import pandas as pd
import pytest
from helpers import at_risk, early_zeros_allowed, kaplan_meier

from ltrcsim import (
    LTRCIT,
    AalenJohansen,
    CompetingRisks,
    CoxPH,
    FineGray,
    KaplanMeier,
    LTRCITForest,
    RestrictedMean,
    load_dataset,
    load_model,
    save_model,
    survival_target,
)
from ltrcsim.errors import InputError, LateStartWarning

ROWS = load_dataset("mgus2")
SEX = ROWS[["sex"]]
ANY_EVENT = survival_target(start=ROWS["start"], stop=ROWS["stop"], event=ROWS["event"] != "alive")


def test_kaplan_meier_starts_when_ten_are_at_risk(tmp_path):
    with pytest.warns(LateStartWarning):
        save_model(KaplanMeier("sex").fit(SEX, ANY_EVENT), tmp_path / "m.json")
    model, women = load_model(tmp_path / "m.json"), ANY_EVENT[ROWS["sex"] == "F"]
    start = model.given_
    assert at_risk(women, start + 1e-6).sum() >= 10 and 35 < start < 55
    assert 55 < model.medians_["median"]["F"] < 80 and f"event-free at {start:g}" in model.to_text()
    assert model.summary([70])["survival"][0] == pytest.approx(kaplan_meier(women, 70, start))


@early_zeros_allowed
def test_an_explicit_start_does_not_move():
    assert KaplanMeier("sex", given=0).fit(SEX, ANY_EVENT).medians_["median"]["F"] < 31


def early_death(causes):
    """One enters at 0 and dies at 1. Others enter from 2 to 3, with a hazard of 0.2."""
    rng = np.random.default_rng(0)
    start = np.append(0, rng.uniform(2, 3, 2000))
    stop = np.append(1, start[1:] + rng.exponential(5, 2000))
    X = pd.DataFrame({"x": rng.integers(0, 2, 2001)})
    return X, survival_target(start=start, stop=stop, event=1 * (np.arange(2001) != 1), **causes)


@pytest.mark.parametrize(
    "model",
    [
        CoxPH(),
        LTRCIT(),
        LTRCITForest(20, random_state=0),
        CompetingRisks(CoxPH()),
        CompetingRisks(LTRCIT()),
        AalenJohansen(),
        FineGray(1),
    ],
)
def test_every_model_steps_over_an_early_death(model):
    X, y = early_death({"censored": 0} if model.takes_causes else {})
    with pytest.warns(LateStartWarning, match=r"event-free at time 2\.0"):
        model.fit(X, y)
        if model.takes_causes:
            risk = model.predict_incidence(X, [7]).mean()
        else:
            risk = 1 - model.predict_survival(X, [7]).mean()
    assert risk == pytest.approx(1 - np.exp(-1), abs=0.03)


def test_a_restricted_mean_keeps_its_span_or_refuses():
    X, y = early_death({})
    with pytest.raises(InputError, match=r"Start at time 2\.0"):
        RestrictedMean(horizon=7).fit(X, y)
    arm = pd.DataFrame({"arm": [0, 0, 0, 1, 1, 1, 1]})
    y = survival_target(stop=[1, 2, 3, 2, 6, 9, 12], event=[1, 1, 1, 1, 1, 1, 0])
    found = RestrictedMean("arm", horizon=10).fit(arm, y).estimates_["difference"]
    assert found["estimate"] == pytest.approx(4.75)
    with pytest.raises(InputError, match="ends at 12, with survivors left"):
        RestrictedMean("arm", horizon=13).fit(arm, y)


@pytest.mark.parametrize("given", [60, 65.5])
def test_one_rule_counts_those_at_risk_at_every_time(given):
    times = [given, 70, 80]
    table = KaplanMeier(given=given).fit(None, ANY_EVENT).summary(times)
    later = ANY_EVENT[ANY_EVENT["stop"] > given]
    assert table["at_risk"].tolist() == [at_risk(later, time).sum() for time in times]


def test_kaplan_meier_refuses_recurrent_events():
    y = survival_target(start=[0, 1, 0], stop=[1, 2, 3], event=[1, 1, 0])
    with pytest.raises(InputError, match="first event"):
        KaplanMeier().fit(None, y, groups=[0, 0, 1])


def seen_every_two_years(rng, n):
    """Weibull(2, 10), with entry from 3 to 12 and five visits."""
    time = 10 * rng.weibull(2, 6 * n)
    entry = rng.uniform(3, 12, 6 * n)
    alive = np.flatnonzero(time > entry)[:n]
    time, entry = time[alive], entry[alive]
    passed = np.floor((time - entry) / 2)
    right = np.where(passed < 5, entry + 2 * (passed + 1), np.nan)
    return survival_target(start=entry, left=entry + 2 * np.minimum(passed, 5), right=right)


@pytest.mark.filterwarnings("ignore::ltrcsim.errors.LateStartWarning")
@pytest.mark.parametrize(("n", "repeats"), [(300, 60), (3000, 8)])
@pytest.mark.parametrize("model", [KaplanMeier(), LTRCIT()])
def test_turnbulls_curve_is_unbiased_from_its_own_start(model, n, repeats):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 1))
    errors = []
    for _ in range(repeats):
        start = model.fit(X, seen_every_two_years(rng, n)).given_
        assert 3 < start < 4
        errors.append(model.predict_survival(X, [10]).mean() - np.exp((start / 10) ** 2 - 1))
    assert abs(np.mean(errors)) < 0.03


@pytest.mark.filterwarnings("ignore::ltrcsim.errors.ZeroSurvivalWarning")
def test_turnbulls_curve_can_start_inside_intervals():
    y = seen_every_two_years(np.random.default_rng(1), 300)
    X = pd.DataFrame({"arm": np.arange(300) % 2})
    whole = KaplanMeier("arm", given=0).fit(X, y)
    later = KaplanMeier("arm", given=5).fit(X, y)
    times = [5, 7, 10]
    assert later.predict_survival(X, times) == pytest.approx(whole.predict_survival(X, times, 5))
    assert later.summary()["time"].min() > 5
    assert later.p_value_ == whole.p_value_
    assert "uses all of the follow-up" in later.to_text()
    assert f"arm = 0: {(y['stop'][::2] > 5).sum()} subjects" in later.to_text()


def test_a_restricted_mean_leaves_out_the_time_before_anyone_enters():
    lived = np.arange(1.0, 101)
    y = survival_target(start=np.full(100, 3), stop=3 + lived, event=lived > 0)
    model = RestrictedMean(horizon=63).fit(None, y)
    assert model.given_ == 3
    assert model.summary()["estimate"].item() == pytest.approx(lived.clip(max=60).mean())
