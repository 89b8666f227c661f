"""`validate` where censoring and entry go with the risk, against known truths."""

import numpy as np
import pandas as pd
import pytest
from with_r import from_r, needs_r

import ltrcsim as lt
from ltrcsim.errors import InputError
from ltrcsim.models.scores.horizon import validate_cohort
from ltrcsim.survival.cohort import Cohort

HORIZON = 5
# The rate of censoring, and the log odds of a late entry or None.
FOLLOW_UPS = {
    "the healthy drop out": lambda x, z: (0.15 * np.exp(-0.7 * x), None),
    "the ill drop out": lambda x, z: (0.15 * np.exp(0.7 * x), None),
    "both extremes drop out": lambda x, z: (0.06 * np.exp(1.1 * np.abs(x)), None),
    "the ill enter late": lambda x, z: (0.1, x),
    "the healthy enter late": lambda x, z: (0.1, -x),
}


def draw(follow_up, n=20_000, other_rate=0.0, effect_of_z=0.0):
    """Everyone who is event-free at 0. `seen` says who lives to enter."""
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, n))
    rate = 0.1 * np.exp(0.8 * x + effect_of_z * z)
    total = rate + other_rate
    lived = rng.exponential(1 / total)
    censoring, lateness = follow_up(x, z)
    start = np.zeros(n)
    if lateness is not None:
        start = (rng.random(n) < 0.8) * 4 / (1 + np.exp(-rng.normal(lateness, 1.5)))
    end = start + rng.exponential(1 / censoring, n)
    cause = np.where(rng.random(n) < rate / total, 1, 2)
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "start": start,
            "stop": np.minimum(lived, end),
            "event": cause * (lived <= end),
            "seen": lived > start,
            "true": rate / total * (1 - np.exp(-HORIZON * total)),
        }
    )


def target(rows, **options):
    return lt.survival_target(start=rows.start, stop=rows.stop, event=rows.event, **options)


def true_scores(true, risk):
    """The Brier score, AUC and observed over expected of risks that have no ties."""
    ranked = np.asarray(true)[np.argsort(risk)]
    auc = ranked @ (1 - ranked).cumsum() / (ranked.sum() * (1 - ranked).sum())
    return np.array([np.mean(true * (1 - true) + (true - risk) ** 2), auc, true.sum() / risk.sum()])


def assert_near(scores, truth):
    """Within about three standard errors of 20,000 subjects."""
    assert (np.abs(scores[:3] - truth) < [0.008, 0.018, 0.04]).all(), (scores, truth)


@pytest.mark.parametrize("name", FOLLOW_UPS)
def test_a_correct_model_and_one_that_is_too_extreme_get_their_true_scores(name):
    everyone = draw(FOLLOW_UPS[name])
    everyone["extreme"] = 1 - np.exp(-0.4 * np.exp(1.6 * everyone.x))
    rows = everyone[everyone.seen]
    risks = {"true": rows.true, "extreme": rows.extreme}
    scores, differences, groups = lt.validate(risks, None, target(rows), HORIZON, n_samples=40)
    values = scores["value"].to_numpy()
    of_true = true_scores(everyone.true, everyone.true)
    of_extreme = true_scores(everyone.true, everyone.extreme)
    assert_near(values[:4], of_true)
    assert_near(values[4:], of_extreme)
    assert values[[3, 7]] == pytest.approx([1, 0.5], rel=0.09)
    assert differences["value"][0] == pytest.approx(of_true[0] - of_extreme[0], abs=0.004)
    groups = groups[groups.model == "true"]
    assert groups.observed.to_numpy() == pytest.approx(groups.predicted, abs=0.045)


def test_a_cause_gets_its_true_scores():
    everyone = draw(lambda x, z: (0.15 * np.exp(-0.7 * x), x), other_rate=0.15)
    rows = everyone[everyone.seen]
    found = lt.validate(rows.true, None, target(rows, censored=0), HORIZON, cause=1, n_samples=40)
    assert_near(found.scores["value"].to_numpy(), true_scores(everyone.true, everyone.true))


class ByName:
    """A plug-in that gets every column, the outcome among them, and reads two."""

    def predict_survival(self, X, times, given=None):
        return np.exp(-0.1 * np.outer(np.exp(X.x - 0.3 * X.z), times))


def test_censoring_may_go_with_a_covariate_whose_effect_the_model_has_wrong():
    rows = draw(lambda x, z: (0.15 * np.exp(z), None), effect_of_z=0.8)
    risk = 1 - ByName().predict_survival(rows, [HORIZON])[:, 0]
    scores = lt.validate(ByName(), rows, target(rows), HORIZON, n_samples=40).scores
    assert_near(scores["value"].to_numpy(), true_scores(rows.true, risk))
    alone = lt.validate(ByName(), rows[["x", "z"]], target(rows), HORIZON, n_samples=40).scores
    pd.testing.assert_frame_equal(scores, alone)


def test_columns_that_the_model_does_not_read_change_nothing():
    rows = draw(FOLLOW_UPS["the ill drop out"], 500)
    model = lt.CoxPH(formula="x").fit(rows, target(rows))
    whole = lt.validate(model, rows, target(rows), HORIZON, n_samples=40).scores
    alone = lt.validate(model, rows[["x"]], target(rows), HORIZON, n_samples=40).scores
    pd.testing.assert_frame_equal(whole, alone)


@needs_r
def test_with_nobody_lost_the_scores_are_the_plain_ones():
    rows = draw(lambda x, z: (1e-9, None), 300)
    (expected,) = from_r(
        """d$y <- d$stop <= 5
        f <- glm(y ~ log(-log(1 - true)), binomial("cloglog"), d, epsilon = 1e-14)
        say(c(mean((d$y - d$true)^2), concordance(y + 0 ~ true, d)$concordance,
              mean(d$y) / mean(d$true), coef(f)[2]))""",
        rows,
    )
    scores = lt.validate(rows.true, None, target(rows), HORIZON, n_samples=40).scores
    assert scores["value"][:4].to_numpy() == pytest.approx(expected, rel=1e-7)


def test_the_expected_risk_is_the_cohorts_mean():
    rows = draw(FOLLOW_UPS["the healthy drop out"], 500)
    values = lt.validate(rows.true, None, target(rows), HORIZON, n_samples=40).scores["value"]
    observed = values[2] * rows.true.mean()
    assert observed * (1 - observed) == pytest.approx(values[4])


def test_one_risk_for_all_is_set_against_kaplan_meier_in_spite_of_ties():
    rows = draw(FOLLOW_UPS["the ill enter late"], 2000).query("seen")
    rows = rows.assign(start=np.floor(rows.start), stop=np.ceil(rows.stop))
    survival = 1.0
    for time in range(1, HORIZON + 1):
        at_risk = rows[(rows.start < time) & (rows.stop >= time)]
        survival *= 1 - np.mean((at_risk.stop == time) & (at_risk.event == 1))
    scores = lt.validate(np.full(len(rows), 0.5), None, target(rows), HORIZON, n_samples=40).scores
    assert scores["value"][2] == pytest.approx((1 - survival) / 0.5, rel=0.002)


def test_counts_are_copies_and_sampling_weights_have_no_unit():
    rows = draw(FOLLOW_UPS["the ill enter late"], 600).query("seen")
    count = 1 + np.arange(len(rows)) % 3

    def values(rows, weight, robust):
        cohort = Cohort(rows[[]], target(rows), weight, robust=robust, rows_are_stated=True)
        found = validate_cohort({"model": rows.true}, cohort, HORIZON, None, None, 40, 0)
        return found.scores["value"].to_numpy()

    copies = rows.iloc[np.arange(len(rows)).repeat(count)]
    assert values(rows, 1.0 * count, False) == pytest.approx(values(copies, None, False))
    assert values(rows, 0.01 * count, True) == pytest.approx(values(rows, 70.0 * count, True))


def test_the_interval_of_the_observed_risk_is_as_wide_as_greenwoods():
    rows = draw(lambda x, z: (0.3, 0 * x), 2000).query("seen")
    y = target(rows)
    times = rows.stop[(rows.event == 1) & (rows.stop <= HORIZON)]
    at_risk = np.array([np.sum((rows.start < t) & (rows.stop >= t)) for t in times])
    se = np.prod(1 - 1 / at_risk) * np.sqrt(np.sum(1 / (at_risk * (at_risk - 1))))
    groups = lt.validate(np.full(len(y), 0.5), None, y, HORIZON).calibration
    assert groups.upper[0] - groups.lower[0] == pytest.approx(2 * 1.96 * se, rel=0.12)


def test_a_group_that_is_hardly_seen_is_refused_and_the_remedies_work():
    rows = draw(lambda x, z: (1e-9, None), 1000)
    is_low = rows.x < 0
    early = rows.assign(stop=rows.stop.mask(is_low, rows.stop.clip(upper=1)))
    early["event"] = early.stop == rows.stop
    with pytest.raises(InputError, match="earlier horizon"):
        lt.validate(rows.true, None, target(early), HORIZON)
    lt.validate(rows.true, None, target(early), 1, n_samples=40)
    late = rows.assign(start=4.0 * is_low).query("stop > start")
    with pytest.raises(InputError, match="Start later"):
        lt.validate(late.true, None, target(late), HORIZON)
    lt.validate(late.true, None, target(late), HORIZON, given=4, n_samples=40)


@pytest.mark.filterwarnings("ignore::ltrcsim.errors.LtrcsimWarning")
def test_a_few_unlikely_survivors_may_not_decide_the_scores():
    rng = np.random.default_rng(0)
    start = rng.uniform(50, 80, 3000) * (rng.random(3000) < 0.9)
    start = start.clip(50)
    # A few have a very high marker, which came on just before their entry.
    marker = rng.normal(size=3000) * 0.3 + 3.5 * (rng.random(3000) < 0.02)
    lived = rng.exponential(50 * np.exp(-marker))
    y = lt.survival_target(start=start, stop=start + lived.clip(max=10), event=lived < 10)
    model = lt.CoxPH().fit(marker[:, None], y)
    with pytest.raises(InputError, match="shorter span"):
        lt.validate(model, marker[:, None], y, 80)
    assert len(lt.validate(model, marker[:, None], y, 80, given=78).scores)
