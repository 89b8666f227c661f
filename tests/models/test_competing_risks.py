"""Competing risks against R, against brute force, and against known truths."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import early_zeros_allowed, in_pieces, late_times_allowed, seeds
from hypothesis import given, settings
from r_reference import mgus2, stored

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
    WeibullPH,
    concordance,
    integrated_brier_score,
    load_model,
    log_score,
    save_model,
    survival_target,
)
from ltrcsim.errors import (
    DataWarning,
    InputError,
    NoEventsWarning,
    ZeroSurvivalWarning,
)

R, ROWS, AGES = stored("r_analyses"), mgus2(), 12.0 * np.array([70, 80, 90])
Y = survival_target(start=ROWS.start, stop=ROWS.stop, event=ROWS.cause, censored="alive")
with_and_without_weights = pytest.mark.parametrize(
    ("case", "weight"), [("plain", None), ("weighted", ROWS.weight)], ids=["plain", "weighted"]
)


def constant_hazards(rng, n, tied=False):
    """The hazard of a is 0.2 * 2^x, and that of b is 0.3. A third enter at 0."""
    x = rng.integers(0, 2, 3 * n)
    a, b = rng.exponential(1 / (0.2 * 2.0**x)), rng.exponential(1 / 0.3, 3 * n)
    start = rng.uniform(-0.5, 1, 3 * n).clip(0)
    stop = np.minimum(np.minimum(a, b), start + rng.exponential(6, 3 * n))
    cause, seen = (
        np.select([stop == a, stop == b], ["a", "b"], "none"),
        np.flatnonzero(stop > start)[:n],
    )
    if tied:
        start, stop = np.floor(4 * start) / 4, np.ceil(4 * stop) / 4
    X = pd.DataFrame({"x": x[seen], "noise": rng.random(n)})
    return X, survival_target(
        start=start[seen], stop=stop[seen], event=cause[seen], censored="none"
    )


def true_incidences(x, t):
    rates = np.array([0.2 * 2.0**x, 0.3])
    return rates / rates.sum() * (1 - np.exp(-rates.sum() * t))


def test_causes_are_sorted_or_in_a_categorys_order_and_survive_slicing():
    y = survival_target(stop=[1, 2, 3, 4], event=[10, 2, 0, 2.0], censored=0)
    copy = pickle.loads(pickle.dumps(np.concatenate([y, y[:1]])))
    assert copy["causes"].dtype.names == ("2", "10") and copy["event"].tolist() == [1, 1, 0, 1, 1]
    assert copy["causes"]["10"].tolist() == [1, 0, 0, 0, 1]
    assert Y["causes"].dtype.names == ("progression", "death")


@pytest.mark.parametrize(
    ("event", "options", "message"),
    [
        (["Alive", "dead"], {}, "only in case"),
        (["alive", "alive"], {}, "holds none"),
        (["alive", None, "dead"], {}, "event is missing in row 1"),
        (["alive", *map(str, range(30))], {}, "1 to 20 causes"),
        (["alive", "dead"], {"event_value": "dead"}, "event_value for a single event"),
    ],
)
def test_a_doubtful_event_column_is_refused(event, options, message):
    with pytest.raises(InputError, match=message):
        survival_target(stop=np.ones(len(event)), event=event, censored="alive", **options)


def test_a_hidden_competitor_gets_a_warning():
    with pytest.warns(DataWarning, match="censored=VALUE and CompetingRisks"):
        survival_target(stop=ROWS.stop, event=ROWS.cause, event_value="progression")


@pytest.mark.parametrize(
    "use",
    [
        *(model.fit for model in (CoxPH(), WeibullPH(), LTRCIT(), LTRCART(), LTRCITForest())),
        KaplanMeier().fit,
        LogRank("sex").fit,
        lambda X, y: concordance(y, X.hgb),
        lambda X, y: integrated_brier_score(y, np.ones((len(y), 2)), [800, 900]),
        lambda X, y: log_score(CoxPH(given=0).fit(X, y[["start", "stop", "event"]]), X, y),
    ],
)
def test_nothing_pools_the_causes_silently(use):
    with pytest.raises(InputError, match=r"competing causes.*CompetingRisks.*event_value"):
        use(ROWS[["sex", "hgb"]], Y)


@with_and_without_weights
def test_aalen_johansen_is_survfits(case, weight):
    table = AalenJohansen(by="sex", given=0).fit(ROWS, Y, weight).summary(AGES)
    for k, cause in enumerate(["progression", "death"]):
        own = table[table.cause == cause]
        assert own.incidence.to_numpy() == pytest.approx(np.array(R[case]["incidence"])[:, k])
        assert own.se.to_numpy() == pytest.approx(np.array(R[case]["incidence_se"])[:, k])


@with_and_without_weights
def test_cox_for_each_cause_is_the_multi_state_model(case, weight):
    model = CompetingRisks(CoxPH()).fit(ROWS[["sex", "mspike"]], Y, weight)
    coef = np.concatenate([model.estimators_[cause].coef_ for cause in model.causes_])
    assert coef == pytest.approx(R[case]["cox"], rel=1e-5)
    found = model.predict_incidence(ROWS[:3], AGES, given=12 * 65)
    assert found == pytest.approx(np.transpose(R[case]["cox_incidence"], (1, 2, 0)), rel=1e-5)
    # Without ctype = 1, R adjusts this baseline for ties, though not as it does for one event.
    assert found == pytest.approx(np.transpose(R[case]["usual_cox_incidence"], (1, 2, 0)), abs=5e-4)


@with_and_without_weights
def test_fine_gray_is_finegray_and_coxph(case, weight):
    model = FineGray("progression", given=0, censoring="unweighted").fit(
        ROWS[["sex", "mspike", "hgb"]], Y, weight
    )
    assert model.coef_ == pytest.approx(R[case]["fine_gray"], rel=1e-6)
    assert model.standard_errors_ == pytest.approx(R[case]["fine_gray_se"], rel=1e-6)
    expected = np.transpose(R[case]["fine_gray_incidence"])
    assert model.predict_incidence(ROWS[:3], AGES)[:, 0] == pytest.approx(expected, rel=1e-6)


def test_fine_gray_is_crr_and_takes_strata():
    y = survival_target(stop=ROWS.ptime + ROWS.id / 1e4, event=ROWS.cause, censored="alive")
    model = FineGray("progression", censoring="unweighted", formula="sex + mspike + hgb").fit(
        ROWS, y
    )
    assert model.coef_ == pytest.approx(R["crr"], rel=1e-6)
    y["stop"] = ROWS.ptime
    model = FineGray("progression", censoring="unweighted", formula="mspike + strata(sex)").fit(
        ROWS, y
    )
    assert model.coef_[0] == pytest.approx(R["fine_gray_in_strata"], rel=1e-6)


@given(seeds)
@settings(max_examples=15)
@early_zeros_allowed
def test_the_errors_by_cluster_are_the_derivatives_by_each_clusters_weight(seed):
    rng = np.random.default_rng(seed)
    _, y = constant_hazards(rng, 60, tied=True)
    weight, cluster = rng.uniform(0.5, 2, 60), rng.integers(0, 8, 60)

    def table(nudged):
        return (
            AalenJohansen(robust="sandwich")
            .fit(None, y, weight * (1 + 1e-6 * (cluster == nudged)), cluster, range(60))
            .summary()
        )

    slopes = [(table(k).incidence - table(-1).incidence) / 1e-6 for k in range(8)]
    assert table(-1).se.to_numpy() == pytest.approx(np.linalg.norm(slopes, axis=0), abs=1e-5)


def test_counts_are_copies_and_pieces_are_their_subject():
    rng = np.random.default_rng(1)
    (X, y), counts = constant_hazards(rng, 200), rng.integers(0, 4, 200)
    copies = np.repeat(np.arange(200), counts)
    pd.testing.assert_frame_equal(
        AalenJohansen("x", robust=False).fit(X, y, counts).summary(),
        AalenJohansen("x").fit(X.iloc[copies], y[copies]).summary(),
    )
    weighed, copied = (
        FineGray("a", robust=False).fit(X, y, counts),
        FineGray("a").fit(X.iloc[copies], y[copies]),
    )
    # Copies are ties, which Efron's rule treats a little differently.
    assert weighed.summary()[["coef", "se"]].to_numpy() == pytest.approx(
        copied.summary()[["coef", "se"]].to_numpy(), rel=0.02
    )
    pieces, owner = in_pieces(y, 0)
    cause = np.where(pieces["event"], np.where(y["causes"]["a"], "a", "b")[owner], "none")
    cut = survival_target(start=pieces["start"], stop=pieces["stop"], event=cause, censored="none")
    for model in (AalenJohansen("x"), FineGray("a")):
        whole = model.fit(X, y).summary()
        pd.testing.assert_frame_equal(model.fit(X.iloc[owner], cut, groups=owner).summary(), whole)
    with pytest.raises(InputError, match=r"'noise' changes over time.*CompetingRisks"):
        FineGray("a").fit(X.iloc[owner].assign(noise=rng.random(400)), cut, groups=owner)
    with pytest.raises(InputError, match="must not change"):
        FineGray("a").fit(X.iloc[owner], cut)


@pytest.mark.slow
def test_incidences_have_no_bias_and_bands_cover_with_delayed_entry():
    rng, truth = np.random.default_rng(0), np.array([true_incidences(x, 2) for x in (0, 1)])
    tables, of_cox = [], []
    for _ in range(1000):
        X, y = constant_hazards(rng, 400)
        tables.append(
            AalenJohansen("x")
            .fit(X.x.to_frame(), y)
            .summary([2])[["incidence", "lower", "upper"]]
            .to_numpy()
        )
        if len(of_cox) < 300:
            of_cox.append(
                CompetingRisks(CoxPH())
                .fit(X[["x"]].to_numpy(), y)
                .predict_incidence([[0], [1]], [2])
                .ravel()
            )
    estimate, lower, upper = np.transpose(tables, (2, 0, 1))
    for found in (estimate, np.array(of_cox)):
        assert (
            abs(found.mean(axis=0) - truth.ravel()) < 3 * found.std(axis=0) / len(found) ** 0.5
        ).all()
    coverage = ((lower <= truth.ravel()) & (truth.ravel() <= upper)).mean(axis=0)
    assert 0.93 <= coverage.min() <= coverage.max() <= 0.97


def proportional_subdistribution(rng, n):
    """Fine and Gray's own design, with the coefficient 0.5, and with delayed entry."""
    x, u = rng.normal(size=2 * n), rng.random(2 * n)
    is_first = u < 1 - 0.5 ** np.exp(0.5 * x)
    with np.errstate(invalid="ignore"):
        first = -np.log(1 - 2 * (1 - (1 - u) ** np.exp(-0.5 * x)))
    time, start = (
        np.where(is_first, first, rng.exponential(np.exp(0.5 * x))),
        rng.uniform(-0.4, 0.8, 2 * n).clip(0),
    )
    stop = np.minimum(time, start + rng.uniform(0, 4, 2 * n))
    seen, cause = np.flatnonzero(stop > start)[:n], (stop == time) * (2 - is_first)
    return x[seen, None], survival_target(
        start=start[seen], stop=stop[seen], event=cause[seen], censored=0
    )


def test_fine_gray_finds_a_known_coefficient_and_its_intervals_cover():
    rng = np.random.default_rng(0)
    fits = [FineGray(1).fit(*proportional_subdistribution(rng, 400)) for _ in range(1000)]
    coef, se = np.array([(fit.coef_[0], fit.standard_errors_[0]) for fit in fits]).T
    assert abs(coef.mean() - 0.5) < 0.01 and 0.93 <= np.mean(abs(coef - 0.5) < 1.96 * se) <= 0.97
    at_1 = np.mean([fit.predict_incidence([[0]], [1]) for fit in fits])
    assert at_1 == pytest.approx(0.5 * (1 - np.exp(-1)), abs=0.003)


def test_sampling_by_outcome_is_allowed_for():
    rng = np.random.default_rng(0)
    X, y = proportional_subdistribution(rng, 40_000)
    chance = np.where(y["event"], 0.9, 0.11)
    kept = rng.random(len(y)) < chance
    sampled, truth = (X[kept], y[kept], 1 / chance[kept]), 0.5 * (1 - np.exp(-3))
    as_in_r = FineGray(1, censoring="unweighted").fit(*sampled)
    weighted = FineGray(1).fit(*sampled)
    assert weighted.predict_incidence([[0]], [3]).item() == pytest.approx(truth, abs=0.015)
    assert as_in_r.predict_incidence([[0]], [3]).item() < truth - 0.02


@pytest.mark.parametrize(
    ("inner", "tolerance"),
    [
        (WeibullPH(), 0.02),
        (CoxPH(), 0.02),
        (LTRCIT(), 0.03),
        (LTRCITForest(30, random_state=0), 0.03),
    ],
)
@late_times_allowed
def test_every_model_nears_the_truth_sums_to_one_and_loads_again(inner, tolerance, tmp_path):
    X, y = constant_hazards(np.random.default_rng(2), 6000)
    model, times = CompetingRisks(inner).fit(X, y), [3, 0, 1.5, 1e3]
    new = pd.DataFrame({"x": np.tile([0, 1], 50), "noise": np.linspace(0, 1, 100)})
    found = model.predict_incidence(new, times, given=new.x)
    assert found[:, :, 0].reshape(50, 2, 2).mean(axis=0) == pytest.approx(
        np.array([true_incidences(0, 3), true_incidences(1, 2)]), abs=tolerance
    )
    assert found.sum(axis=1) + model.predict_survival(new, times, new.x) == pytest.approx(
        np.ones((100, 4))
    )
    save_model(model, tmp_path / "m.json")
    for copy in (load_model(tmp_path / "m.json"), pickle.loads(pickle.dumps(model))):
        assert (copy.predict_incidence(new, times, given=new.x) == found).all()
        assert copy.to_text() == model.to_text()


def test_a_smooth_models_incidence_is_the_integral():
    from scipy.integrate import quad

    model = CompetingRisks(WeibullPH()).fit(ROWS[["mspike"]].to_numpy(), Y)

    def density(t):
        own = model.estimators_["progression"]
        hazard = own.shape_ / t * own.predict_cumulative_hazard([[1]], [t], given=0).item()
        return hazard * model.predict_survival([[1]], [t], 800).item()

    assert model.predict_incidence([[1]], [1000], 800)[0, 0, 0] == pytest.approx(
        quad(density, 800, 1000)[0], rel=1e-4
    )


def test_a_tree_finds_the_covariate_that_acts_on_one_cause_alone():
    rng, used = np.random.default_rng(0), []
    for _ in range(100):
        trees = CompetingRisks(LTRCIT()).fit(*constant_hazards(rng, 600)).estimators_
        used.append(["x" in trees[cause].tree_.used_covariates for cause in "ab"])
    assert np.mean(used, axis=0)[0] > 0.95 and np.mean(used, axis=0)[1] < 0.08


def test_a_causes_leaves_have_their_aalen_johansen_incidences():
    X, y = constant_hazards(np.random.default_rng(0), 800)
    tree = CompetingRisks(LTRCIT(max_depth=1)).fit(X, y).estimators_["a"]
    table = tree.leaf_table(given=0.5)
    expected = (
        AalenJohansen("x", given=0.5)
        .fit(X, y)
        .predict_incidence(X.drop_duplicates("x").sort_values("x"), table.horizon[:1])
    )
    assert table[["incidence_a", "incidence_b"]].to_numpy() == pytest.approx(expected[:, :, 0])
    assert "median" not in table and f"a {expected[0, 0, 0]:.1%}" in tree.to_text(0.5)


def test_the_log_score_adds_the_causes_gains():
    X = ROWS[["sex", "mspike"]]
    model, gain = CompetingRisks(CoxPH()).fit(X, Y), 0
    for cause in model.causes_:
        own = survival_target(start=ROWS.start, stop=ROWS.stop, event=ROWS.cause == cause)
        gain += own["event"].sum() * log_score(CoxPH().fit(X, own), X, own)
    assert model.score(X, Y) == pytest.approx(gain / ROWS.died.sum())


def test_an_empty_cause_and_an_unseen_one_each_name_the_way_on():
    X, events = ROWS[["hgb"]], ROWS.cause.cat.add_categories("emigrated")
    y = survival_target(start=ROWS.start, stop=ROWS.stop, event=events, censored="alive")
    for model in (AalenJohansen(), CompetingRisks(WeibullPH())):
        with pytest.warns(NoEventsWarning, match=r"'emigrated' has no events.*Merge"):
            assert model.fit(X, y).predict_incidence(X[:1], [900])[0, 2] == 0
    with pytest.raises(InputError, match=r"'emigrated' has no events.*Choose another"):
        FineGray("emigrated").fit(X, y)
    with pytest.raises(InputError, match="Did you mean 'death'"):
        FineGray("deaht").fit(X, y)
    y = survival_target(stop=[800, 900], event=["alive", "emigrated"], censored="alive")
    with pytest.raises(InputError, match=r"never saw the cause 'emigrated'.*count it as censored"):
        model.score(X[:2], y)
    with pytest.raises(InputError, match="censored=VALUE"):
        model.fit(X, survival_target(stop=ROWS.stop, event=ROWS.died))


def test_a_risk_set_that_dies_out_early_is_never_passed_over():
    X, y = constant_hazards(np.random.default_rng(0), 200)
    y["start"][1:] += 10
    y["stop"][1:] += 10
    y[0] = 0, 4, True, (False, True)
    with pytest.warns(ZeroSurvivalWarning, match="last at time 4"):
        AalenJohansen(given=0).fit(X, y)
    assert CompetingRisks(CoxPH()).fit(X, y).given_ >= 10
    with pytest.raises(InputError, match=r"last at time 4.*given="):
        FineGray("a", given=0).fit(X, y)
    model = FineGray("a", given=5).fit(X, y)
    assert model.coef_ == pytest.approx(FineGray("a").fit(X[1:], y[1:]).coef_)
    with pytest.raises(InputError, match="cannot condition"):
        model.predict_incidence(X, [12], given=11)
