"""The widths of the bootstrap intervals of `score`."""

import numpy as np
import pytest
from known_truths import followed
from scipy import stats

from ltrcsim import CoxPH, concordance, integrated_brier_score
from ltrcsim.models.scores.validation import ScoredCohort, resampled_weights, scores_with_intervals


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
            integrated_brier_score(y, curves, times, sample_weight=weight)
            for weight in resampled_weights(cohort, 20, 1)
        ]
        table = scores_with_intervals(model, cohort, 20, 1).set_index("score")
        found = table.loc["ibs", ["lower", "upper"]].to_numpy(float)
        errors.append((found - [min(samples), max(samples)]) / np.ptp(samples))
    assert np.abs(errors).mean() < 0.05
