"""Interval censoring, against a general optimiser, R's survreg and known truths."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from with_r import from_r, needs_r

import ltrcsim as lt
from ltrcsim.errors import InputError
from ltrcsim.generators import Design
from ltrcsim.models.forests.shrinkage import Baseline, interval_counts, row_counts
from ltrcsim.survival.intervals import Intervals
from ltrcsim.survival.risk_sets import Rows


def visited(
    n, every="uniform(0.5, 1.5)", hazard="0.3 * t^0.5", entry="uniform(0, 2) * bernoulli(0.6)"
):
    keys = {"variables": {"x": "bernoulli(0.5)"}, "observed": ["x"], "end_of_study": 6}
    return Design(
        n, hazard=hazard, entry=entry, visits={"every": every}, seen_at_visits=True, **keys
    )


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
@pytest.mark.filterwarnings("ignore")
def test_turnbulls_curve_is_as_likely_as_any(seed):
    rng = np.random.default_rng(seed)
    start = rng.integers(0, 3, 30)
    left = start + rng.integers(1, 5, 30)
    right = np.where(rng.random(30) < 0.7, left + rng.integers(1, 4, 30), 12)
    y = lt.survival_target(start=start, left=left, right=np.where(right < 12, right, np.inf))

    def loss(jumps):
        hazard = np.r_[0, jumps.cumsum(), np.inf]
        return np.sum(
            hazard[left] - hazard[start] - np.log(-np.expm1(hazard[left] - hazard[right]))
        )

    best = minimize(loss, np.full(11, 0.2), bounds=[(1e-9, 30)] * 11)
    model = lt.KaplanMeier(given=0).fit(None, y)
    times = np.arange(12).clip(max=y["stop"].max())
    spared = model.predict_survival(np.empty((11, 0)), times, given=times[:-1])[
        range(11), range(1, 12)
    ]
    assert loss(-np.log(spared.clip(1e-13))) <= best.fun + 1e-5


def test_exact_times_give_the_usual_target_and_other_methods_refuse():
    y = lt.survival_target(left=[1, 2, 3], right=[1, np.nan, 3])
    assert np.array_equal(y, lt.survival_target(stop=[1, 2, 3], event=[1, 0, 1]))
    X, y = [[0], [1], [0], [1]], lt.survival_target(left=[0, 2, 3, 1], right=[2, np.inf, 5, 4])
    landmark = lt.Steps([{"landmark": 1}], lt.WeibullPH())
    for model in (
        lt.CoxPH(),
        lt.LTRCART(),
        lt.LTRCARTForest(),
        lt.RestrictedMean(horizon=2),
        landmark,
    ):
        with pytest.raises(InputError, match="event_at"):
            model.fit(X, y)
    exact = lt.CoxPH().fit(X, lt.survival_target(stop=[1, 2, 4, 2.5], event=[1, 0, 1, 1]))
    assert lt.Steps([{"event_at": "midpoint"}], lt.CoxPH()).fit(X, y).coef_ == pytest.approx(
        exact.coef_
    )
    with pytest.raises(InputError, match="shrinkage above 0"):
        lt.LTRCITForest(shrinkage=0).fit(X, y)
    with pytest.raises(InputError, match="left"):
        lt.survival_target(left=[3], right=[2])


@needs_r
def test_weibull_is_survregs_in_python_and_from_a_file(cli, tmp_path):
    sample = visited(200, hazard="0.3 * t^0.5 * exp(x)", entry=None).sample(
        np.random.default_rng(0)
    )
    y = sample.y
    rows = pd.DataFrame(
        {"x": sample.X[:, 0], "l": y["left"], "r": np.where(y["event"], y["stop"], np.nan)}
    )
    rows.loc[:20, "l"] = rows.r.fillna(rows.l)[:21]
    (theirs,) = from_r(
        """d$l[d$l == 0] <- NA; f <- survreg(Surv(l, r, type='interval2') ~ x, d)
        say(c(-coef(f)[2] / f$scale, 1 / f$scale, f$loglik[2]))""",
        rows,
    )
    rows.to_csv(file := tmp_path / "rows.csv", index=False)
    assert (
        cli(
            "fit", file, "--left", "l", "--right", "r", "--method", "weibull", "--out", tmp_path
        ).status
        == 0
    )
    model = lt.load_model(tmp_path / "model.json")
    assert [model.coef_[0], model.shape_, model.log_likelihood_] == pytest.approx(theirs, 1e-6)


@pytest.mark.parametrize(
    "keys",
    [{"entry": "x * uniform(0, 2)"}, {"every": "(1 + 2 * x) * uniform(0.3, 1)"}],
    ids=["entry", "visits"],
)
def test_a_covariate_that_changes_only_who_is_seen_when_keeps_the_level(keys):
    design, p = visited(200, **keys), []
    for rng in map(np.random.default_rng, range(1000)):
        cohort = design.sample(rng).cohort
        p.append(lt.LogRank("x").fit_cohort(cohort).p_value_)
    assert 0.03 <= np.mean(np.array(p) < 0.05) <= 0.07


def test_each_model_finds_the_true_curves_with_delayed_entry(tmp_path):
    design = visited(4000, hazard="0.3 * t^0.5 * exp(x)")
    new = design.sample(np.random.default_rng(1))
    truth = np.exp(-0.2 * np.exp([[0], [1]]) * np.array([1, 2, 3]) ** 1.5)
    samples = [design.sample(np.random.default_rng(k)) for k in range(2, 22)]
    for model in (
        lt.LTRCIT(),
        lt.WeibullPH(),
        lt.LTRCITForest(10, min_samples_leaf=40, random_state=0),
    ):
        # Turnbull's estimate converges slowly, so its bias shows only in a mean.
        curves = [model.fit(s.X, s.y).predict_survival([[0], [1]], [1, 2, 3]) for s in samples]
        assert np.mean(curves, axis=0) == pytest.approx(truth, abs=0.015)
        lt.save_model(model, tmp_path / "m.json")
        model = lt.load_model(tmp_path / "m.json")
        assert model.predict_survival([[0], [1]], [1, 2, 3]) == pytest.approx(curves[-1])
        assert lt.log_score(model, new.X, new.y) > 0.05 > 0 > lt.log_score(model, 1 - new.X, new.y)


def test_a_rows_expected_counts_are_the_mean_of_those_of_exact_times():
    time = np.linspace(0.001, 4, 4000)
    baseline = Baseline(time, np.append(0, time / 2), np.array([0, 1000, 2000, 4000]))
    ratios, rng = np.array([[0.5, 3, 1]]), np.random.default_rng(0)
    hazard = baseline.by_bin(time) @ ratios[0]
    drawn = np.interp(rng.exponential(size=200_000), hazard, time)
    drawn = drawn[(drawn > 0.7) & (drawn <= 2.5)]
    ones = np.ones(len(drawn))
    exact = row_counts(Rows(0.2 * ones, drawn, ones, 2 * ones), baseline).mean(axis=0)
    seen = Intervals(Rows(*np.array([[0.2], [2.5], [1], [2]])), np.array([0.7]))
    assert interval_counts(seen, baseline, ratios)[0] == pytest.approx(exact, abs=0.01)


def test_a_forest_on_intervals_finds_the_covariate_and_counts_equal_copies():
    sample = visited(600, hazard="0.3 * t^0.5 * exp(1.5 * x)").sample(np.random.default_rng(3))
    X, y = np.c_[sample.X, np.random.default_rng(0).random(600)], sample.y
    forest = lt.LTRCITForest(30, min_samples_leaf=40, random_state=0, robust=False)
    found = forest.fit(X, y).permutation_importance()
    assert found.importance["x0"] > 4 * found.se["x0"] > abs(found.importance["x1"])
    ends, own = np.r_[y["left"], y["stop"]], np.arange(len(y))
    unseen = forest.predict_oob_survival(ends, y["start"])
    pooled = lt.KaplanMeier(given=0).fit(None, y).predict_survival(X[:, :0], ends, y["start"])
    chance, null = (s[own, own] - y["event"] * s[own, own + len(y)] for s in (unseen, pooled))
    gain = np.log(0.99 * chance / null + 0.01).sum() / y["event"].sum()
    assert forest.oob_log_score_ == pytest.approx(gain)
    assert forest.predict([[1, 0.5]]) > 2 * forest.predict([[0, 0.5]])
    counts = np.arange(600) % 3
    weighted = forest.fit(X, y, counts).predict_survival(X[:5], [1, 2])
    copied = forest.fit(X.repeat(counts, 0), y.repeat(counts)).predict_survival(X[:5], [1, 2])
    assert weighted == pytest.approx(copied)


def current_status(entry, visit, x):
    lived = entry + np.random.default_rng(0).exponential(5, len(x))
    found = lived <= visit
    return lt.survival_target(
        start=entry + 0 * x,
        left=np.where(found, entry, visit),
        right=np.where(found, visit, np.nan),
    )


@pytest.mark.parametrize(("entry", "later_if_treated"), [(0, 0), (0, 2), (1, 0)])
def test_one_visit_cannot_tell_a_weibull_shape(entry, later_if_treated):
    x = np.arange(4000) % 2
    y = current_status(entry, 4 + later_if_treated * x, x)
    with pytest.raises(InputError, match="cannot tell the Weibull shape"):
        lt.WeibullPH().fit(x[:, None], y)
    assert lt.WeibullPH(shape=1).fit(x[:, None], y).rate_ == pytest.approx(0.2, rel=0.08)


def test_visits_at_two_times_can():
    x = np.arange(4000) % 2
    y = current_status(0, np.where(np.arange(4000) < 2000, 2, 7), x)
    assert lt.WeibullPH().fit(x[:, None], y).shape_ == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("blank", [np.nan, -np.inf])
def test_a_missing_left_end_is_the_entry(blank):
    follow_up = {"start": [0, 1, 1], "right": [2, 3, np.nan]}
    y = lt.survival_target(left=[blank, blank, 4], **follow_up)
    assert y["left"].tolist() == [0, 1, 4] and y["event"].tolist() == [True, True, False]
    assert lt.survival_target(left=[blank, 1], right=[2, 3])["left"].tolist() == [0, 1]
    with pytest.raises(InputError, match="missing as right is"):
        lt.survival_target(left=[1, 2, blank], **follow_up)
