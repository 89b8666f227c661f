"""LTRCIT's default test, against a plain loop and against known truths."""

import numpy as np
import pandas as pd
import pytest
from helpers import at_risk, cohort, in_pieces
from scipy.stats import chi2

from ltrcsim import LTRCIT, survival_target


def p_value(x, y, test="log_rank", robust=False, **arguments):
    tree = LTRCIT(alpha=1, max_depth=1, min_samples_leaf=1, test=test, robust=robust, given=0)
    return tree.fit(pd.DataFrame({"x": x}), y, **arguments).tree_.p_value[0]


def by_loop(x, y, weight=None):
    """Each row's part of the score, and the variance. A missing x is left out of the means."""
    weight = np.ones(len(y)) if weight is None else weight
    known = ~np.isnan(x)
    parts = np.zeros(len(y))
    variance = 0.0
    for time in np.unique(y["stop"][y["event"]]):
        exposed = weight * at_risk(y, time)
        died = weight * (y["event"] & (y["stop"] == time))
        if not exposed[known].any():
            continue
        hazard = died.sum() / exposed.sum()
        centred = np.where(known, x - np.average(x[known], weights=exposed[known]), 0)
        parts += centred * (died - exposed * hazard)
        for_ties = (exposed.sum() - died.sum()) / max(exposed.sum() - 1, 1e-300)
        variance += for_ties * centred**2 @ (2 * exposed * hazard + died) / 3
    return parts, variance


def covariate(y, seed):
    """It is skewed, and goes with the entry."""
    return np.random.default_rng(seed).lognormal(size=len(y)) + 3 * y["start"]


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.parametrize("counts", [False, True])
def test_a_number_is_tested_within_the_risk_sets(tied, missing, counts):
    rng = np.random.default_rng(1)
    y = cohort(tied=tied)[1]
    x = np.where(rng.random(len(y)) < missing, np.nan, covariate(y, 2))
    weight = rng.integers(1, 4, len(y)) if counts else None
    parts, variance = by_loop(x, y, weight)
    expected = chi2.sf(parts.sum() ** 2 / variance / 1.05, 1)
    assert p_value(x, y, sample_weight=weight) == pytest.approx(expected, rel=1e-8)


def test_the_robust_variance_is_by_cluster():
    rng = np.random.default_rng(3)
    y = cohort()[1]
    x = covariate(y, 4)
    weight = rng.uniform(0.5, 3, len(y))
    cluster = np.arange(len(y)) // 4
    by_cluster = np.bincount(cluster, by_loop(x, y, weight)[0])
    expected = chi2.sf(by_cluster.sum() ** 2 / (by_cluster @ by_cluster) / 1.05, 1)
    found = p_value(x, y, robust=True, sample_weight=weight, groups=cluster)
    assert found == pytest.approx(expected, rel=1e-8)


def test_levels_are_tested_by_pearsons_sum():
    y = cohort()[1]
    level = np.digitize(covariate(y, 5), [1.5, 2.5, 4])
    exposure = np.zeros(len(y))
    for time in y["stop"][y["event"]]:
        exposed = at_risk(y, time)
        if exposed.sum() > 1:
            exposure += (2 * exposed / exposed.sum() + (y["stop"] == time)) / 3
    statistic = 0
    for k in range(4):
        parts, variance = by_loop(1.0 * (level == k), y)
        statistic += (1 - exposure[level == k].sum() / exposure.sum()) * parts.sum() ** 2 / variance
    events = np.bincount(level, exposure)
    mean = (1 - events / events.sum()) @ (events / (events + 0.05))
    assert p_value(pd.Categorical(level), y) == pytest.approx(chi2.sf(statistic * 3 / mean, 3))


def test_small_levels_hold_their_level_and_have_the_power_of_the_papers_test():
    rng = np.random.default_rng(11)

    def rejects(effect, test):
        level = rng.integers(25, size=200)
        time = rng.exponential(np.exp(-effect * (level % 2)))
        end = rng.exponential(0.5, 200)
        y = survival_target(stop=np.minimum(time, end), event=time < end)
        return p_value(pd.Categorical(level), y, test) < 0.05

    assert 0.03 <= np.mean([rejects(0, "log_rank") for _ in range(800)]) <= 0.07
    ours, papers = (
        [rejects(0.9, test) for _ in range(300)] for test in ("log_rank", "permutation")
    )
    assert np.mean(ours) > np.mean(papers) - 0.08


def test_cutting_rows_in_two_changes_nothing():
    y = cohort()[1]
    x = covariate(y, 6)
    pieces, subject = in_pieces(y, 0)
    assert p_value(x[subject], pieces, groups=subject) == pytest.approx(p_value(x, y))


def test_a_covariate_that_only_tells_the_time_is_never_split():
    rng = np.random.default_rng(7)
    start = np.repeat([0.0, 10.0], 100)
    y = survival_target(start=start, stop=start + rng.uniform(0, 9, 200), event=start + 1 > 0)
    for robust in (False, True):
        assert np.isnan(p_value(start, y, robust=robust))


def unequal_dropout(rng):
    x = np.repeat([1.0, 0.0], [40, 360])
    passed = np.floor(rng.exponential(10, 400))
    end = np.where(x, 12, np.ceil(rng.exponential(3, 400)).clip(max=12))
    return x, passed, end


def tied_at_visits(rng):
    x, passed, end = unequal_dropout(rng)
    return x, survival_target(stop=np.minimum(passed + 1, end), event=passed < end)


def between_visits(rng):
    x, passed, end = unequal_dropout(rng)
    right = np.where(passed < end, passed + 1, np.nan)
    return x, survival_target(left=np.minimum(passed, end), right=right)


def by_age(rng):
    entry = rng.uniform(50, 90, 200)
    age = np.log(np.exp(0.09 * entry) + rng.exponential(2000, 200)) / 0.09
    y = survival_target(start=entry, stop=np.minimum(age, entry + 5), event=age < entry + 5)
    return entry + rng.normal(0, 5, 200), y


@pytest.mark.parametrize(
    ("design", "papers_level"),
    [(tied_at_visits, (0.1, 0.2)), (between_visits, (0.1, 0.2)), (by_age, (0, 0.01))],
)
def test_it_holds_its_level_where_the_papers_test_does_not(design, papers_level):
    rng = np.random.default_rng(8)
    samples = [design(rng) for _ in range(500)]
    assert 0.025 < np.mean([p_value(*sample) < 0.05 for sample in samples]) < 0.07
    papers = np.mean([p_value(*sample, test="permutation") < 0.05 for sample in samples])
    assert papers_level[0] <= papers <= papers_level[1]


def test_very_many_levels_hold_their_level_and_show_an_effect():
    rng = np.random.default_rng(9)
    level = np.arange(3000) % 150

    def sample(effect):
        time = rng.exponential(np.exp(effect * (level % 2)))
        return survival_target(stop=time.clip(max=2), event=time < 2)

    p_values = [p_value(pd.Categorical(level), sample(0)) for _ in range(40)]
    assert np.min(p_values) > 0.001
    assert 0.35 < np.mean(p_values) < 0.7
    assert p_value(pd.Categorical(level), sample(0.6)) < 1e-6


def test_intervals_on_one_schedule_have_the_sums_of_a_life_table():
    x, y = between_visits(np.random.default_rng(10))
    score = variance = 0.0
    for visit in range(12):
        failed = y["event"] & (y["left"] == visit)
        survived = y["left"] > visit
        if not failed.any():
            continue
        hazard = np.log1p(failed.sum() / survived.sum())
        # The first two derivatives of each row's log likelihood, by the log of the hazard.
        slope = hazard * (failed / np.expm1(hazard) - survived)
        information = failed * hazard**2 * np.exp(hazard) / np.expm1(hazard) ** 2 - slope
        centred = x - np.average(x, weights=information)
        score += centred @ slope
        variance += centred**2 @ (information + slope / 3)
    assert p_value(x, y) == pytest.approx(chi2.sf(score**2 / variance / 1.05, 1), rel=1e-4)
