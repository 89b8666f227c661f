"""Kaplan-Meier, log-rank tests and restricted means: against R, brute force and known truths."""

import numpy as np
import pandas as pd
import pytest
from helpers import at_risk, cohort, early_zeros_allowed, kaplan_meier, seeds
from hypothesis import given, settings
from r_reference import mgus2, stored

from ltrcsim import KaplanMeier, LogRank, RestrictedMean, load_model, save_model, survival_target
from ltrcsim.errors import InputError
from ltrcsim.models.groups.rank_tests import maximum_tail
from ltrcsim.study.methods import Weighted

R, ROWS, AGES = stored("r_analyses"), mgus2(), 12.0 * np.array([70, 80, 90])
BY_AGE = survival_target(start=ROWS.start, stop=ROWS.stop, event=ROWS.died)
SINCE_ENTRY = survival_target(stop=ROWS.ptime, event=ROWS.died)
CAUSES = survival_target(start=ROWS.start, stop=ROWS.stop, event=ROWS.cause, censored="alive")
COMBO = [[0, 0], [0, 1], [1, 0]]


@pytest.mark.parametrize(("case", "weight"), [("plain", None), ("weighted", ROWS.weight)])
def test_curves_and_time_lost_are_survfits(case, weight, tmp_path):
    save_model(KaplanMeier(by="sex", given=0).fit(ROWS, BY_AGE, weight), tmp_path / "m.json")
    model = load_model(tmp_path / "m.json")
    table = model.summary(AGES)
    names = {
        "survival": "surv",
        "se": "std.err",
        "lower": "lower",
        "upper": "upper",
    }
    for ours, theirs in names.items():
        assert table[ours].to_numpy() == pytest.approx(R[case]["km"][theirs]), ours
    counts = np.ones(len(ROWS)) if weight is None else weight
    sizes = [counts[at_risk(BY_AGE, t) & (ROWS.sex == sex)].sum() for sex in "FM" for t in AGES]
    assert table.at_risk.tolist() == sizes
    both = pd.DataFrame({"sex": ["F", "M"]})
    assert model.predict_survival(both, AGES).ravel() == pytest.approx(R[case]["km"]["surv"])
    lost = RestrictedMean("sex", horizon=12 * 85, given=720, cause="progression").fit(
        ROWS, CAUSES, weight
    )
    assert lost.summary().estimate[:2].to_numpy() == pytest.approx(R[case]["time_lost"])


def test_medians_and_restricted_means_are_survfits():
    assert KaplanMeier("sex").fit(ROWS, SINCE_ENTRY).medians_.to_numpy().tolist() == R["medians"]
    model, (first, second) = (
        RestrictedMean("sex", horizon=120).fit(ROWS, SINCE_ENTRY),
        R["restricted_means"],
    )
    difference = [second[0] - first[0], np.hypot(first[1], second[1])]
    assert model.summary()[["estimate", "se"]].to_numpy()[:3] == pytest.approx(
        np.array([first, second, difference])
    )


def test_log_rank_tests_are_rs():
    tests = LogRank("sex"), LogRank("level"), LogRank("level", weights=[[1, 0]], strata="sex")
    assert [test.fit(ROWS, SINCE_ENTRY).statistic_ for test in tests] == pytest.approx(
        R["log_rank"]
    )
    assert KaplanMeier("level").fit(ROWS, SINCE_ENTRY).p_value_ == pytest.approx(
        np.exp(-R["log_rank"][1] / 2)
    )
    untied = survival_target(
        start=ROWS.start + ROWS.id / 1e5, stop=ROWS.stop + ROWS.id / 1e4, event=ROWS.died
    )
    assert LogRank("level").fit(ROWS, untied).statistic_ == pytest.approx(
        R["delayed_log_rank"], rel=1e-4
    )
    robust = LogRank("sex").fit(ROWS, BY_AGE, ROWS.weight, ROWS.id // 3)
    assert robust.statistic_ == pytest.approx(R["robust_log_rank"])


@given(seeds)
@settings(max_examples=15)
@early_zeros_allowed
def test_weighted_tests_are_their_definitions(seed):
    X, y = cohort(seed, 80, tied=True)
    y["start"][::2], arm = 0, X[:, 0] > 0.5
    times = np.unique(y["stop"][y["event"]])
    before = np.array([kaplan_meier(y, t - 1e-9) for t in times])
    size, share = np.array([(at_risk(y, t).sum(), arm[at_risk(y, t)].mean()) for t in times]).T
    events, own = np.array(
        [[(y["event"] & (y["stop"] == t) & k).sum() for k in (True, arm)] for t in times]
    ).T
    variance = events * share * (1 - share) * (size - events) / np.maximum(size - 1, 1)
    for options, w in (
        ({"weights": [[0.5, 2]]}, before**0.5 * (1 - before) ** 2),
        ({"modest": 1}, 1 / np.maximum(before, kaplan_meier(y, 1))),
    ):
        z = LogRank("x0", **options).fit(arm[:, None], y).z_
        assert z == pytest.approx(w @ (events * share - own) / np.sqrt(w**2 @ variance))


@pytest.mark.parametrize("pairs", [COMBO, [*COMBO, [1, 1]], [[0, 0], [0, 0]]])
def test_max_combos_p_value_is_that_of_a_simulation_of_its_null(pairs):
    s = np.linspace(0.2, 1, 50)
    loadings = np.array([s**a * (1 - s) ** b for a, b in pairs])
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    draws = loadings @ np.random.default_rng(0).normal(size=(50, 400_000))
    for z, is_two_sided in [
        (-1, False),
        (0, False),
        (1, False),
        (2.2, False),
        (1, True),
        (3, True),
    ]:
        share = ((abs(draws) if is_two_sided else draws).max(axis=0) > z).mean()
        p = maximum_tail(z, loadings @ loadings.T, is_two_sided)
        assert p == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / 400_000))


def arms(rng, n, ratio=1.0):
    arm, start = np.arange(n) % 2, rng.uniform(-1, 1, n).clip(0)
    lived, followed = rng.exponential(2 / ratio**arm), rng.uniform(0, 10, n)
    return arm[:, None], survival_target(
        start=start, stop=start + np.minimum(lived, followed), event=lived < followed
    )


def test_every_test_holds_its_level_with_delayed_entry():
    rng, rejected = np.random.default_rng(0), []
    tests = [LogRank("x0", weights=COMBO, alternative=side) for side in ("two_sided", "better")]
    tests += [
        LogRank("x0"),
        LogRank("x0", modest=1, alternative="worse"),
        RestrictedMean("x0", horizon=3),
    ]
    for _ in range(2000):
        X, y = arms(rng, 300)
        rejected.append([test.fit(X, y).p_value_ < 0.05 for test in tests])
        rejected[-1].append(LogRank("x0").fit(X, y, rng.uniform(0.5, 3, 300)).p_value_ < 0.05)
    assert np.mean(rejected, axis=0) == pytest.approx(np.full(6, 0.05), abs=0.015)


def test_better_means_that_the_second_level_fares_better():
    X, y = arms(np.random.default_rng(0), 600, ratio=0.5)
    causes = survival_target(start=y["start"], stop=y["stop"], event=y["event"], censored=False)
    for test, target in (
        (LogRank("x0"), y),
        (RestrictedMean("x0", horizon=3), y),
        (RestrictedMean("x0", horizon=3, cause=True), causes),
    ):
        two, better, worse = (
            test.set_params(alternative=side).fit(X, target).p_value_
            for side in ("two_sided", "better", "worse")
        )
        assert (
            better < 0.001
            and worse == pytest.approx(1 - better)
            and two == pytest.approx(2 * better)
        )


def test_intervals_for_survival_and_for_time_lost_cover():
    rng, covered = np.random.default_rng(1), []
    lost = [0.5 * (3 - (1 - np.exp(-3 * rate)) / rate) for rate in (0.5, 0.25)]
    for _ in range(1000):
        X, y = arms(rng, 400, ratio=0.5)
        causes = survival_target(
            start=y["start"], stop=y["stop"], event=y["event"] * rng.integers(1, 3, 400), censored=0
        )
        covered.append([])
        for weight in (None, rng.uniform(0.5, 3, 400)):
            found = (
                RestrictedMean("x0", horizon=3, cause=1)
                .fit(X, causes, weight)
                .estimates_["difference"]
            )
            band = (
                KaplanMeier()
                .fit(None, y[::2], None if weight is None else weight[::2])
                .fits[0]
                .band(0)
            )
            k = band.time.searchsorted(2) - 1
            covered[-1] += [
                abs(found["estimate"] - lost[1] + lost[0]) < 1.96 * found["se"],
                band.lower[k] < np.exp(-1) < band.upper[k],
            ]
    assert np.mean(covered, axis=0) == pytest.approx(np.full(4, 0.95), abs=0.02)


def test_a_clusters_influence_on_a_difference_is_its_derivative():
    rng = np.random.default_rng(0)
    (X, y), cluster, weight = arms(rng, 100), rng.integers(0, 10, 100), rng.uniform(0.5, 2, 100)

    def difference(nudged):
        model = RestrictedMean("x0", horizon=2, robust="sandwich").fit(
            X, y, weight * (1 + 1e-6 * (cluster == nudged)), cluster
        )
        return model.estimates_["difference"]

    slopes = [(difference(k)["estimate"] - difference(-1)["estimate"]) / 1e-6 for k in range(10)]
    assert difference(-1)["se"] == pytest.approx(np.linalg.norm(slopes), rel=1e-4)


def test_a_late_horizon_and_a_late_start_are_refused():
    with pytest.raises(InputError, match="with survivors left"):
        RestrictedMean("sex", horizon=1000).fit(ROWS, SINCE_ENTRY)
    with pytest.raises(InputError, match="enters before time 720"):
        RestrictedMean("sex", horizon=1000, given=0).fit(ROWS, BY_AGE)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (LogRank(), "needs `by`"),
        (LogRank("sx"), "Did you mean 'sex'"),
        (LogRank("level", weights=COMBO), "two groups, and 'level' has 3"),
        (LogRank("sex", weights=[0, 1]), "pairs of numbers"),
        (LogRank("sex", weights=COMBO, modest=3), "not both"),
        (LogRank("gap"), "'gap' is missing in row 3"),
        (KaplanMeier("id"), "the limit is 100"),
        (RestrictedMean("level", horizon=5, alternative="better"), "compares two groups"),
        (RestrictedMean("sex"), "horizon must be"),
        (Weighted("age + hgb", LogRank("sex")), "must be such as"),
        (Weighted("id ~ hgb", LogRank("sex")), "must have two levels"),
    ],
)
def test_a_mistake_is_named(model, message):
    with pytest.raises(InputError, match=message):
        model.fit(ROWS.assign(gap=ROWS.sex.mask(ROWS.index == 3)), SINCE_ENTRY)


class Weights:
    def fit(self, X, y, sample_weight):
        return sample_weight


def test_the_weights_are_those_of_a_logistic_regression():
    from sklearn.linear_model import LogisticRegression

    terms, male = pd.get_dummies(ROWS[["mspike", "level"]], drop_first=True), ROWS.sex == "M"
    p = (
        LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-12)
        .fit(terms, male)
        .predict_proba(terms)
    )
    weight = Weighted("sex ~ mspike + level", Weights()).fit(ROWS, SINCE_ENTRY).estimator_
    assert weight == pytest.approx(1 / np.where(male, p[:, 1], p[:, 0]))
    with pytest.raises(InputError, match="perfectly"):
        Weighted("sex ~ copy", Weights()).fit(ROWS.assign(copy=1.0 * male), SINCE_ENTRY)


def test_weighting_removes_confounding():
    rng = np.random.default_rng(0)
    sick = rng.normal(size=30_000)
    X = pd.DataFrame({"sick": sick, "treated": rng.random(30_000) < 1 / (1 + np.exp(-sick))})
    y = survival_target(stop=rng.exponential(np.exp(-sick)), event=np.ones(30_000))
    plain = RestrictedMean("treated", horizon=2)
    found = Weighted("treated ~ sick", plain).fit(X, y).estimates_["difference"]
    assert (
        abs(found["estimate"])
        < 2 * found["se"]
        < 0.03
        < -plain.fit(X, y).estimates_["difference"]["estimate"]
    )
