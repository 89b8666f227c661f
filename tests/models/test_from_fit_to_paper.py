"""Surrogates, intervals, residuals and validation, against R and against known truths."""

import numpy as np
import pandas as pd
import pytest
from with_r import from_r, needs_r

import ltrcsim as lt
from ltrcsim.errors import InputError
from ltrcsim.generators import Design

PBC = lt.load_dataset("pbc")
Y = lt.survival_target(stop=PBC.stop, event=PBC.event)


def tied_rows():
    rng = np.random.default_rng(0)
    x, start = rng.normal(size=150), rng.integers(0, 3, 150)
    stop = start + np.ceil(rng.exponential(6 * np.exp(-x / 2)))
    columns = {"a": rng.choice(list("uvw"), 150), "s": rng.integers(0, 2, 150)}
    rows = pd.DataFrame({"x": x, **columns, "start": start, "stop": stop})
    rows["event"] = (rng.random(150) < 0.8) * 1
    return rows, lt.survival_target(start=rows.start, stop=rows.stop, event=rows.event)


@needs_r
def test_cox_has_rs_residuals_intervals_joint_tests_and_periods():
    rows, y = tied_rows()
    *residuals, lower, upper, wald, periods = from_r(
        """f <- coxph(Surv(start, stop, event) ~ x + a + strata(s), d)
        for (k in c('martingale', 'deviance', 'dfbeta')) say(resid(f, k))
        say(sort(resid(f, 'schoenfeld')))
        s <- summary(survfit(f, data.frame(x=1, a='v', s=1), conf.type='log-log'), c(3, 8))
        say(s$lower); say(s$upper); say(coef(f)[2:3] %*% solve(vcov(f)[2:3, 2:3], coef(f)[2:3]))
        p <- survSplit(Surv(start, stop, event) ~ ., d, cut=5, episode='k')
        p$v <- 1 * (p$a == 'v'); p$w <- 1 * (p$a == 'w')
        say(coef(coxph(Surv(start, stop, event) ~ (x + v + w):strata(k) + strata(s, k), p)))""",
        rows,
    )
    model = lt.CoxPH(formula="x + a + strata(s)").fit(rows, y)
    for kind, theirs in zip(("martingale", "deviance", "dfbeta"), residuals, strict=False):
        assert np.ravel(model.residuals(rows, y, kind), "F") == pytest.approx(theirs, abs=1e-6)
    ours = np.sort(model.residuals(rows, y, "schoenfeld"), axis=None)
    assert ours == pytest.approx(residuals[3], abs=1e-6)
    new = pd.DataFrame({"x": [1], "a": ["v"], "s": [1]})
    assert np.vstack(model.predict_survival_interval(new, [3, 8])) == pytest.approx(
        np.array([lower, upper]), 1e-5
    )
    assert model.term_tests()["chi_squared"]["a"] == pytest.approx(wald[0], 1e-5)
    assert model.effects_by_period(rows, y, [5])["coef"].to_numpy() == pytest.approx(
        periods, abs=1e-5
    )
    with pytest.raises(InputError, match="very rows"):
        model.residuals(rows[:70], y[:70])


@needs_r
def test_the_roots_surrogates_are_rparts():
    names = ["bili", "albumin", "age", "protime", "chol"]
    rows = PBC[[*names, "stop"]].assign(event=PBC.event * 1)
    columns, cuts = from_r(
        """f <- rpart::rpart(Surv(stop, event) ~ ., d, maxdepth=1, maxcompete=0)
        say(match(rownames(f$splits), names(d)) - 1); say(f$splits[, 'index'])""",
        rows,
    )
    tree = lt.LTRCART(max_depth=1, cv=None).fit(rows[names], Y).tree_
    assert [tree.feature[0], *tree.levels["feature"]] == columns.tolist()
    assert [tree.threshold[0], *tree.levels["code"]] == pytest.approx(cuts)


@pytest.mark.parametrize("kind", [lt.LTRCIT, lt.LTRCART, lt.LTRCITForest, lt.LTRCARTForest])
def test_a_surrogate_stands_in_when_growing_and_predicting_and_is_saved(kind, tmp_path):
    rng = np.random.default_rng(0)
    x = rng.normal(size=600)
    y = lt.survival_target(stop=rng.exponential(np.exp(-3.0 * (x > 0.5) - x)), event=np.ones(600))
    near = x + 0.3 * rng.normal(size=600)
    X = pd.DataFrame({"x": np.where(rng.random(600) < 0.1, np.nan, x), "minus": -near})
    X["level"] = np.where(x + 0.7 * rng.normal(size=600) > 0.5, "high", "low")
    seed = {"max_depth": 1} if kind in (lt.LTRCIT, lt.LTRCART) else {"random_state": 0}
    model, without = (kind(surrogates=k, **seed).fit(X, y) for k in (5, 0))
    new = pd.DataFrame(
        {"x": np.nan, "minus": [-2, 2, np.nan, np.nan], "level": [None, None, "high", "low"]}
    )
    risk, plain = model.predict(new), without.predict(new)
    assert risk[0] > 3 * risk[1] and risk[2] > 3 * risk[3]
    assert risk[2] - risk[3] > 1.2 * (plain[2] - plain[3])
    lt.save_model(model, tmp_path / "m.json")
    assert lt.load_model(tmp_path / "m.json").predict(new) == pytest.approx(risk)
    if hasattr(model, "tree_"):
        assert (
            np.bincount(model.apply(X))[model.tree_.leaves].tolist()
            == model.leaf_table()["rows"].tolist()
        )


def design(n, **keys):
    keys = {"variables": {"x": "normal(0, 1)"}, "hazard": "0.3 * t^0.5 * exp(0.7 * x)"} | keys
    entry = {"entry": "bernoulli(0.6) * uniform(0, 2)", "censoring": "entry + exponential(mean=6)"}
    return Design(n, observed=["x"], **entry, **keys)


@pytest.mark.parametrize("kind", [lt.CoxPH, lt.WeibullPH])
@pytest.mark.parametrize("is_survey", [False, True])
@pytest.mark.slow
def test_intervals_cover_the_true_survival_with_delayed_entry(kind, is_survey, tmp_path):
    drawn, covered = design(300), []
    given, times = np.array([0, 1]), np.array([1.5, 2.5])
    truth = np.exp(-0.2 * np.exp(0.7) * (times**1.5 - given[:, None] ** 1.5))
    for rng in map(np.random.default_rng, range(600)):
        sample = drawn.sample(rng)
        # Each subject comes twice, so an interval that ignored the clusters would be too short.
        rows = np.arange(300).repeat(1 + is_survey)
        more = {
            "groups": rows,
            "subject": range(600),
            "sample_weight": rng.uniform(1, 4, 300)[rows],
        }
        model = kind().fit(sample.X[rows], sample.y[rows], **(more if is_survey else {}))
        lower, upper = model.predict_survival_interval([[1], [1]], times, given)
        covered.append((lower < truth) & (truth < upper))
    assert 0.93 <= np.mean(covered) <= 0.97
    lt.save_model(model, tmp_path / "m.json")
    assert lt.load_model(tmp_path / "m.json").predict_survival_interval([[1], [1]], times, given)[
        0
    ] == pytest.approx(lower, rel=1e-3)  # a file has only pooled means of the risk sets


def test_validation_finds_the_true_scores_with_delayed_entry_and_its_intervals_cover():
    rng = np.random.default_rng(0)
    training, x = design(100).sample(rng), np.sort(rng.normal(size=400_000))
    model = lt.WeibullPH().fit(training.X, training.y)
    p, risk = (
        1 - np.exp(-0.2 * 2.5**1.5 * np.exp(0.7 * x)),
        1 - model.predict_survival(x[:, None], [2.5])[:, 0],
    )
    auc = p @ (1 - p).cumsum() / (p.sum() * (1 - p).sum())
    brier, null = np.mean(p * (1 - p) + (p - risk) ** 2), p.mean() * (1 - p.mean())
    truth = [brier, auc, p.mean() / risk.mean(), 0.7 / model.coef_[0], null, brier - null]
    drawn, found = design(400), []
    for k in range(150):
        sample = drawn.sample(rng)
        scores, gaps, _ = lt.validate(model, sample.X, sample.y, 2.5, n_samples=80, random_state=k)
        found.append(pd.concat([scores, gaps[:1]])[["value", "lower", "upper"]].to_numpy())
    value, lower, upper = np.transpose(found, (2, 0, 1))
    assert value.mean(axis=0) == pytest.approx(truth, rel=0.02, abs=0.002)
    assert 0.93 <= np.mean((lower < truth) & (truth < upper)) <= 0.975


def test_validation_is_unchanged_by_cutting_rows():
    sample = design(600).sample(np.random.default_rng(0))
    model, y = lt.CoxPH().fit(sample.X, sample.y), sample.y
    middle, twice = (y["start"] + y["stop"]) / 2, np.tile(np.arange(600), 2)
    cut = lt.survival_target(
        start=np.r_[y["start"], middle],
        stop=np.r_[middle, y["stop"]],
        event=np.r_[0 * middle, y["event"]],
    )
    whole = lt.validate(model, sample.X, y, 2.5, n_samples=40).scores
    pd.testing.assert_frame_equal(
        whole, lt.validate(model, sample.X[twice], cut, 2.5, groups=twice, n_samples=40).scores
    )


def test_validation_of_an_incidence_counts_other_causes_as_spared():
    causes = {"a": {"hazard": "0.3 * exp(x)"}, "b": {"hazard": 0.5}}
    sample = design(5000, hazard=None, causes=causes).sample(np.random.default_rng(0))
    model = lt.CompetingRisks(lt.CoxPH()).fit(sample.X, sample.y)
    scores = lt.validate(model, sample.X, sample.y, 2, cause="a", n_samples=40).scores
    assert scores["value"][2:4].tolist() == pytest.approx([1, 1], abs=0.06)


def test_adjusted_curves_and_an_effect_along_a_spline_by_hand():
    model = lt.CoxPH(formula="spiders * ns(age, df=2) + bili").fit(PBC, Y)
    low, high = sorted(PBC.spiders.unique())
    expected = [model.predict_survival(PBC.assign(spiders=k), [2000]).mean() for k in (low, high)]
    assert lt.adjusted_curves(model, PBC, "spiders", [2000]).iloc[0].tolist() == pytest.approx(
        expected
    )
    point = model.spline_curves().query("covariate.str.contains('along')").iloc[40]
    risks = model.predict(pd.DataFrame({"spiders": [low, high], "age": point["value"], "bili": 1}))
    assert point["hazard_ratio"] == pytest.approx(np.exp(risks[1] - risks[0]))


def test_stability_finds_a_true_split():
    sample = design(500, hazard="where(x > 0.3, 2, 0.3)").sample(np.random.default_rng(0))
    X = np.column_stack([sample.X, np.random.default_rng(1).normal(size=500)])
    true, noise = lt.tree_stability(lt.LTRCIT(), X, sample.y, n_samples=30).to_numpy()
    assert true == pytest.approx([1, 1, 0.3, 0.3, 0.3], abs=0.15) and noise[0] == 0


@needs_r
def test_restricted_means_of_three_groups_are_survfits():
    rows, y = tied_rows()
    means, errors = from_r(
        """s <- summary(survfit(Surv(start, stop, event) ~ a, d), rmean=9)$table
        say(s[, 'rmean']); say(s[, 'se(rmean)'])""",
        rows,
    )
    table = lt.RestrictedMean("a", horizon=9, given=0).fit(rows, y).summary()
    assert table["estimate"].tolist() == pytest.approx(
        [*means, *(means[1:] - means[0]), *(means[1:] / means[0])]
    )
    relative = np.hypot(errors[1] / means[1], errors[0] / means[0])
    assert table["upper"]["ratio_v"] == pytest.approx(
        means[1] / means[0] * np.exp(1.959964 * relative)
    )


def test_a_landmark_model_is_fitted_and_validated_from_the_command_line(cli, tmp_path):
    rows = lt.load_dataset("pbcseq")
    rows.to_csv(file := tmp_path / "rows.csv", index=False)
    words = [file, *["--start", "start", "--stop", "stop", "--event", "event", "--id", "id"]]
    cli(
        "fit",
        *words,
        "--method",
        "cox",
        "--formula",
        "log(bili)",
        "--landmark",
        730,
        "--out",
        tmp_path / "m",
    )
    cli(
        "score",
        tmp_path / "m",
        *words,
        "--horizon",
        2555,
        "--bootstrap",
        40,
        "--out",
        tmp_path / "s",
    )
    y = lt.survival_target(start=rows.start, stop=rows.stop, event=rows.event)
    model = lt.Steps([{"landmark": 730}], lt.CoxPH(formula="log(bili)")).fit(
        rows, y, groups=rows.id
    )
    expected = lt.validate(model, rows, y, 2555, groups=rows.id, n_samples=40).scores["value"]
    assert pd.read_csv(tmp_path / "s/horizon_scores.csv")["value"].tolist() == pytest.approx(
        expected.tolist()
    )
    assert expected[2] == pytest.approx(1, abs=0.1)
