"""Robust intervals against known truths: few clusters, whole weights and fitted weights."""

import numpy as np
import pandas as pd
import pytest
from helpers import cohort
from scipy import stats

from ltrcsim import (
    LTRCART,
    LTRCIT,
    AalenJohansen,
    CompetingRisks,
    CoxPH,
    FineGray,
    KaplanMeier,
    LogRank,
    LTRCITForest,
    RestrictedMean,
    WeibullPH,
    load_model,
    save_model,
    survival_target,
)
from ltrcsim.errors import InputError
from ltrcsim.models.core.sandwich import Sandwich
from ltrcsim.study.methods import Weighted


def families(rng, sizes):
    """Each family shares a frailty and an arm. Neither covariate has an effect."""
    family = np.repeat(np.arange(len(sizes)), sizes)
    X = pd.DataFrame({"arm": family % 2, "own": rng.normal(size=len(family))})
    lived = rng.exponential(1 / rng.gamma(4, 1 / 4, len(sizes))[family])
    followed = rng.uniform(1, 4, len(family))
    cause = np.where(lived <= followed, rng.integers(1, 3, len(family)), 0)
    stop = np.minimum(lived, followed)
    causes = survival_target(stop=stop, event=cause, censored=0)
    return X, survival_target(stop=stop, event=cause > 0), causes, family


def holds(table, value):
    return (table["lower"] <= value) & (value <= table["upper"])


def coverage_in_ten_families(robust, trials):
    rng, found = np.random.default_rng(1), []
    for _ in range(trials):
        X, y, causes, family = families(rng, [30] * 10)
        models = {"cox": CoxPH(robust=robust), "weibull": WeibullPH(robust=robust)}
        tables = {name: model.fit(X, y, None, family).summary() for name, model in models.items()}
        tables["fine_gray"] = FineGray(1, robust=robust).fit(X, causes, None, family).summary()
        own = {(name, k): holds(t, 1)[k] for name, t in tables.items() for k in X}
        curve = KaplanMeier(robust=robust).fit(None, y, None, family).summary([1.0])
        own["kaplan_meier", ""] = holds(curve, 1.25**-4)[0]
        mean = RestrictedMean("arm", horizon=1, robust=robust).fit(X, y, None, family)
        own["restricted_mean", ""] = holds(mean.summary(), 0)["difference"]
        own["log_rank", ""] = LogRank("arm", robust=robust).fit(X, y, None, family).p_value_ > 0.05
        found.append(own)
    return pd.DataFrame(found).mean()


@pytest.mark.slow
def test_intervals_hold_their_level_with_ten_clusters():
    coverage = coverage_in_ten_families(True, 300)
    assert coverage.between(0.91, 0.99).all() and 0.94 < coverage.mean() < 0.97, coverage


def test_the_correction_for_a_mean_is_students():
    unit, ones = np.arange(24) // 3, np.ones(24)
    scale, df = Sandwich(unit, ones, ones, True).correction()
    assert scale == pytest.approx(np.sqrt(8 / 7)) and df == pytest.approx(7)


def test_few_clusters_reach_the_p_value_and_the_saved_model(tmp_path):
    X, y, _, family = families(np.random.default_rng(0), [30] * 10)
    save_model(CoxPH(robust=True).fit(X, y, None, family), tmp_path / "model.json")
    model = load_model(tmp_path / "model.json")
    table, df = model.summary(), model.degrees_of_freedom_
    assert 6 < df[0] < 9.5 and "Student" in model.to_text()
    assert table["p"].tolist() == pytest.approx(2 * stats.t.sf(table["z"].abs(), df))
    plain = CoxPH(robust="sandwich").fit(X, y, None, family)
    assert np.isinf(plain.degrees_of_freedom_).all()
    assert (plain.standard_errors_ < model.standard_errors_).all()


@pytest.mark.parametrize(
    "model",
    [CoxPH(), WeibullPH(), LTRCIT(), LTRCART(), LTRCITForest(), KaplanMeier(), LogRank("x1")],
    ids=lambda model: type(model).__name__,
)
def test_whole_weights_are_refused_until_their_kind_is_stated(model):
    X, y = cohort(entry=False)
    with pytest.raises(InputError, match="robust=False for counts"):
        model.fit(X, y, 1 + np.arange(len(y)) % 2)


def confounded(rng, n=300):
    z = rng.normal(size=n)
    X = pd.DataFrame({"arm": 1 * (rng.random(n) < 1 / (1 + np.exp(-z))), "z": z})
    lived, followed = rng.exponential(np.exp(-z)), rng.uniform(1, 4, n)
    cause = np.where(lived <= followed, rng.integers(1, 3, n), 0)
    stop = np.minimum(lived, followed)
    causes = survival_target(stop=stop, event=cause, censored=0)
    return X, survival_target(stop=stop, event=cause > 0), causes


def at_one(column):
    return lambda model: model.summary([1.0])[[column, "se"]].iloc[0]


def first_term(model):
    return model.coef_[0], model.standard_errors_[0]


@pytest.mark.parametrize(
    ("estimator", "read"),
    [
        (CoxPH(formula="arm"), first_term),
        (WeibullPH(formula="arm"), first_term),
        (CompetingRisks(CoxPH(formula="arm")), lambda model: first_term(model.estimators_["1"])),
        (KaplanMeier("arm"), at_one("survival")),
        (AalenJohansen("arm"), at_one("incidence")),
        (RestrictedMean("arm", horizon=1), lambda model: model.summary().iloc[2, :2]),
    ],
    ids=lambda value: type(value).__name__,
)
@pytest.mark.slow
def test_a_weighted_error_is_the_jackknifes_with_the_propensity_refitted(estimator, read):
    X, y, causes = confounded(np.random.default_rng(3))
    y = causes if isinstance(estimator, CompetingRisks | AalenJohansen) else y
    method, counts = Weighted("arm ~ z", estimator), np.full(len(y), 1.0)
    estimate, se = read(method.fit(X, y))
    moved = []
    for row in range(len(y)):
        weight = counts + 1e-4 * (np.arange(len(y)) == row)
        other, _ = read(method.fit(X, y, weight))
        moved.append((other - estimate) / 1e-4)
    assert se == pytest.approx(np.linalg.norm(moved), rel=0.03)
