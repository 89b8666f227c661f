"""The widths of the bootstrap intervals of `score`."""

import numpy as np
import pytest
from known_truths import followed
from scipy import stats

from ltrcsim import (
    LTRCIT,
    CompetingRisks,
    CoxPH,
    KaplanMeier,
    LTRCITForest,
    brier_score,
    concordance,
    load_model,
    log_score,
    save_model,
    survival_target,
)
from ltrcsim.models.scores.validation import (
    ScoredCohort,
    calibration,
    resampled_weights,
    scores_with_intervals,
)
from ltrcsim.survival.brier import BrierScorer
from ltrcsim.survival.cohort import Cohort


def test_with_few_clusters_an_interval_is_as_wide_as_students():
    X, y, _, _ = followed("from 0", 96, np.random.default_rng(0))
    y["event"] = True
    model = CoxPH().fit(X, y)
    cohort = ScoredCohort.of(X, y, None, np.arange(96) % 12)
    samples = [concordance(y, X[:, 0], weight) for weight in resampled_weights(cohort, 200, 1)]
    tail = stats.norm.cdf(-2.200985 * np.sqrt(12 / 11))  # t with 11 degrees of freedom
    expected = np.quantile(samples, [tail, 1 - tail], method="weibull")
    table = scores_with_intervals(model, cohort, 200, 1).set_index("score")
    assert table.loc["concordance", ["lower", "upper"]].tolist() == pytest.approx(expected)


def test_on_the_age_scale_fewer_times_give_the_ibs_the_interval_of_all_times():
    model = CoxPH().fit(*followed("age scale", 3000, np.random.default_rng(100)))
    errors = []
    for seed in range(8):
        X, y, _, _ = followed("age scale", 200, np.random.default_rng(seed))
        cohort = ScoredCohort.of(X, y)
        times = cohort.ibs_times(model.last_time)
        curves = model.predict_curves(X, y["start"]).survival(times)
        samples = [
            BrierScorer(y, times, None, weight).integrated(curves)
            for weight in resampled_weights(cohort, 20, 1)
        ]
        table = scores_with_intervals(model, cohort, 20, 1).set_index("score")
        found = table.loc["ibs", ["lower", "upper"]].to_numpy(float)
        errors.append((found - [min(samples), max(samples)]) / np.ptp(samples))
    assert np.abs(errors).mean() < 0.05


def in_whole_years(seed, n=20_000):
    rng = np.random.default_rng(seed)
    X = rng.integers(3, size=(n, 1))
    year = np.ceil(rng.exponential(np.exp(-0.7 * X[:, 0]) / 0.15))
    return X, survival_target(stop=year.clip(max=10), event=year <= 10)


@pytest.mark.parametrize("model", [CoxPH(), LTRCIT()])
def test_a_correct_model_is_calibrated_where_times_are_coarse(model):
    table = calibration(model.fit(*in_whole_years(0)), ScoredCohort.of(*in_whole_years(1)))
    assert table["ratio"].to_numpy() == pytest.approx(1, abs=0.04)


def test_the_follow_up_after_a_time_inside_intervals_does_not_favour_survivors():
    passed = np.floor(np.random.default_rng(0).exponential(5, 20_000))
    y = survival_target(left=passed.clip(max=4), right=np.where(passed < 4, passed + 1, np.nan))
    later = Cohort.of(None, y).after(0.3)
    survival = KaplanMeier(given=0).fit_cohort(later).predict_survival([[0]], [3])
    assert survival.item() == pytest.approx(np.exp(-2.7 / 5), abs=0.012)


def in_coarse_steps(seed, n=4000):
    rng = np.random.default_rng(seed)
    X = rng.integers(-1, 2, size=(n, 1))
    year = np.ceil(rng.exponential(2 * np.exp(-0.8 * X[:, 0])))
    return X, survival_target(stop=year.clip(max=5), event=year <= 5)


class TrueHazard:
    def predict_cumulative_hazard(self, X, times):
        return 0.5 * np.exp(0.8 * X) * times


def test_where_times_are_coarse_every_correct_model_has_the_same_log_score():
    X, y = in_coarse_steps(1)
    chance = -np.expm1(-0.5 * np.exp(0.8 * X))
    at_risk = y["stop"][:, None] >= np.arange(1, 6)
    died = y["event"][:, None] & (y["stop"][:, None] == np.arange(1, 6))
    overall = died.sum(axis=0) / at_risk.sum(axis=0)
    gain = died * np.log(chance / overall) - at_risk * (chance - overall)
    expected = gain.sum() / died.sum()
    assert log_score(TrueHazard(), X, y) == pytest.approx(expected, abs=0.003)
    for model in (CoxPH(), LTRCIT(), LTRCITForest(20, random_state=0)):
        model.fit(*in_coarse_steps(0))
        assert log_score(model, X, y) == pytest.approx(expected, abs=0.008)


def test_a_forests_survival_is_right_where_times_are_coarse(tmp_path):
    save_model(LTRCITForest(20, random_state=0).fit(*in_coarse_steps(0)), tmp_path / "m.json")
    x = np.array([[-1], [0], [1]])
    survival = load_model(tmp_path / "m.json").predict_survival(x, [1, 2])
    X, y = in_coarse_steps(0)
    seen = [[np.mean(y["stop"][X[:, 0] == value] > year) for year in (1, 2)] for value in x]
    assert survival == pytest.approx(np.array(seen), abs=0.02)


@pytest.mark.parametrize("estimator", [CoxPH(), LTRCIT()])
def test_incidences_are_right_where_times_are_coarse(estimator, tmp_path):
    X, y = in_coarse_steps(0, 20_000)
    cause = y["event"] * np.random.default_rng(1).integers(1, 3, len(y))
    model = CompetingRisks(estimator).fit(
        X, survival_target(stop=y["stop"], event=cause, censored=0)
    )
    save_model(model, tmp_path / "m.json")
    model = load_model(tmp_path / "m.json")
    x = np.array([[-1], [0], [1]])
    survival = np.exp(-0.5 * np.exp(0.8 * x) * [1, 3])
    assert model.predict_survival(x, [1, 3]) == pytest.approx(survival, abs=0.025)
    assert model.predict_incidence(x, [1, 3])[:, 0] == pytest.approx((1 - survival) / 2, abs=0.02)


def test_a_few_clusters_of_independent_rows_leave_the_log_score_as_it_is():
    X, y = in_coarse_steps(2, 1000)
    by_site = log_score(TrueHazard(), X, y, groups=np.arange(1000) % 5)
    assert by_site == pytest.approx(log_score(TrueHazard(), X, y), abs=0.02)


def test_the_brier_score_is_the_same_in_days_and_in_years():
    rng = np.random.default_rng(0)
    start = rng.integers(0, 8, 3000)
    lived, followed = np.ceil(rng.exponential([[6], [8]], (2, 3000)))
    stop = start + np.minimum(lived, followed)
    times = np.array([4.0, 7, 10])
    survival = np.exp(-(times - start[:, None]).clip(0) / 6)
    scores = []
    for unit in (1, 365.25):
        y = survival_target(start=start / unit, stop=stop / unit, event=lived <= followed)
        scores.append(brier_score(y, survival, times / unit, groups=range(3000)))
    assert scores[0] == pytest.approx(scores[1])


def test_the_scale_of_sampling_weights_does_not_say_whether_times_are_coarse():
    X, y = in_coarse_steps(3, 500)
    rng = np.random.default_rng(4)
    weight = rng.uniform(1, 3, 500)
    causes = survival_target(stop=y["stop"], event=y["event"] * rng.integers(1, 3, 500), censored=0)
    found = []
    for scale in (1, 1e-4):
        model = CompetingRisks(CoxPH()).fit(X, causes, weight * scale)
        score = log_score(TrueHazard(), X, y, weight * scale)
        found.append([score, *model.predict_survival(X[:3], [2])[:, 0]])
    assert found[0] == pytest.approx(found[1])


def test_counts_show_the_brier_score_a_censoring_that_goes_with_a_covariate():
    rng = np.random.default_rng(5)
    x = rng.integers(2, size=6000)
    lived = np.ceil(rng.exponential(np.where(x, 2, 12)))
    followed = np.ceil(rng.exponential(np.where(x, 30, 3))).clip(max=8)
    rows = np.column_stack([x, np.minimum(lived, followed), lived <= followed])

    def score(rows, counts=None):
        y = survival_target(stop=rows[:, 1], event=rows[:, 2])
        survival = np.exp(-4 / np.where(rows[:, :1], 2, 12))
        return brier_score(y, survival, [4], X=rows[:, :1], sample_weight=counts)

    assert score(*np.unique(rows, axis=0, return_counts=True)) == pytest.approx(score(rows))
