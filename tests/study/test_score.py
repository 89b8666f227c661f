"""Every score against a plain loop, and against the truth, in ten kinds of design."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import ltrcsim as lt
from ltrcsim import generators as g
from ltrcsim.errors import NotOfferedError
from ltrcsim.models.fitted.fitting import fit_method
from ltrcsim.study import outcomes
from ltrcsim.study.methods import Oracle
from ltrcsim.study.trial import Trial

X = {"x": "normal(0, 1)"}
PLAIN = {"variables": X, "hazard": "0.3 * t^0.5 * exp(0.7 * x)", "observed": ["x"]}
ENDING = {"end_of_study": 5, "censoring": "exponential(mean=8)"}
DESIGNS = {
    "plain": PLAIN | ENDING,
    "age": {
        "variables": {"x": "bernoulli(0.3)"},
        "hazard": "0.0001 * exp(0.08 * t + 0.7 * x)",
        "entry": "uniform(50, 80)",
        "censoring": "entry + uniform(5, 15)",
        "observed": ["x"],
    },
    "cure": {
        "variables": X,
        "survival": "exp(-exp(0.7 * x) * (1 - exp(-t)))",
        "censoring": "uniform(1, 8)",
        "observed": ["x"],
    },
    "clusters": ENDING
    | {
        "clusters": {"size": 5, "variables": {"frailty": "gamma(mean=1, variance=0.1)"}},
        "variables": X,
        "hazard": "0.3 * frailty * exp(0.7 * x)",
        "observed": ["x"],
    },
    "intervals": PLAIN | {"visits": {"every": 0.7}, "seen_at_visits": True, "end_of_study": 5},
    "causes": ENDING
    | {
        "variables": X,
        "causes": {"a": {"hazard": "0.2 * exp(0.7 * x)"}, "b": {"hazard": "0.1 * t / exp(x / 2)"}},
        "observed": ["x"],
    },
    "drift": ENDING
    | {
        "variables": {"level": "normal(0, 0.7)", "x": "level + 0.3 * t"},
        "hazard": "0.08 * exp(x)",
        "measured_every": 0.5,
        "observed": ["x"],
    },
    "visits": ENDING
    | {
        "visits": {"every": 1, "variables": {"x": "normal(0.6 * previous(x, 0), 1)"}},
        "hazard": "0.15 * exp(0.7 * x)",
        "observed": ["x"],
    },
}
READY_MADE = {
    "truncated": lambda n: g.LeftTruncated(
        n,
        {"x": {"uniform": [0, 2]}},
        g.ThetaTimes(g.Exponential(1), ["x"], "linear", "rate"),
        truncation=2,
        censoring_rate=0.3,
    ),
    "switches": lambda n: g.TimeVarying(
        n,
        g.Exponential(0.1),
        0.8,
        1.4,
        3,
        [0.6, 6],
        {"when_0": {"values": [0]}, "when_1": {"values": [1]}},
        {"x1": {"values": [0, 1]}},
        {},
        censoring_mean=15,
    ),
}
CHANGING = ("drift", "visits", "switches")
SCORES = {
    "ibs": outcomes.IntegratedBrier,
    "ise": outcomes.IntegratedSquaredError,
    "brier": outcomes.Brier,
    "auc": outcomes.AUC,
    "log_score": outcomes.LogScore,
    "concordance": outcomes.Concordance,
}


@cache
def trial_of(design, n, number=0, test_n=6000):
    generator = READY_MADE[design](n) if design in READY_MADE else g.Design(n, **DESIGNS[design])
    return Trial(generator, {}, number, 1, design, {"n": test_n})


def span_of(design):
    if design == "age":
        return {"horizon": 85}
    return {"horizon": 4, "given": 2 if design in CHANGING else None}


def good_model(design):
    """The true model or, for a covariate that changes, the landmark model."""
    if design == "causes":
        return lt.CompetingRisks(lt.CoxPH(given=0))
    if design == "intervals":
        return lt.WeibullPH()
    if design == "switches":  # the later switches make the hazards cross
        return lt.Steps([{"landmark": 2}], lt.LTRCIT())
    return lt.Steps([{"landmark": 2}], lt.CoxPH()) if design in CHANGING else lt.CoxPH(given=0)


def loss(score, method, trial):
    value = score(fit_method(method, trial.train.cohort), trial)
    return -value if getattr(score, "higher_is_better", False) else value


@pytest.mark.filterwarnings("ignore::ltrcsim.errors.ExtrapolationWarning")
@pytest.mark.parametrize("name", SCORES)
@pytest.mark.parametrize("design", [*DESIGNS, *READY_MADE])
def test_the_oracle_wins_and_a_good_model_approaches_it(design, name):
    score = SCORES[name](**span_of(design))

    def gap(n, numbers):
        trials = [trial_of(design, n, number) for number in numbers]
        return np.mean(
            [loss(score, good_model(design), t) - loss(score, Oracle(), t) for t in trials]
        )

    small, large = gap(100, range(3)), gap(10_000, [0])
    noise, near = {"ise": (0, 1e-3), "log_score": (3e-3, 0.015)}.get(name, (1e-3, 3e-3))
    if (design, name) == ("switches", "auc"):  # the oracle also knows how many switches are left
        near = 0.01
    if design in ("causes", "switches") and name == "concordance":  # its ranks change over time
        near = 0.02
    assert -noise <= large < near
    if name not in ("auc", "concordance"):  # one covariate ranks alike, whatever its coefficient
        assert large < small / 2


@pytest.mark.parametrize("name", ["ibs", "ise", "brier", "log_score"])
@pytest.mark.parametrize("design", ["drift", "switches"])
def test_a_landmark_model_beats_one_that_holds_the_covariate_still(design, name):
    score, trial = SCORES[name](**span_of(design)), trial_of(design, 10_000)
    assert loss(score, good_model(design), trial) < loss(score, lt.CoxPH(), trial)


@pytest.mark.parametrize("name", ["log_score", "concordance", "ise"])
@pytest.mark.parametrize("design", CHANGING)
def test_without_a_landmark_the_model_of_current_values_approaches_the_oracle(design, name):
    score, trial = SCORES[name](horizon=4), trial_of(design, 10_000)
    gap = loss(score, lt.CoxPH(), trial) - loss(score, Oracle(), trial)
    assert -3e-3 < gap < (0.015 if name == "log_score" else 3e-3)


@pytest.mark.parametrize("design", [*DESIGNS, *READY_MADE])
def test_the_oracles_risks_are_those_of_the_test_set(design):
    score = outcomes.Brier(**span_of(design), cause="a" if design == "causes" else None)
    risk, shares = score._risks_and_fates(Oracle(), trial_of(design, 100))
    is_case = shares.cases > 0
    for half in (risk <= np.median(risk), risk > np.median(risk)):
        assert is_case[half].mean() == pytest.approx(
            risk[half].mean(), abs=3 / half.sum() ** 0.5 / 2
        )


def subjects_by_hand(trial, given, horizon):
    """Each one's covariates and start, and when and whether its follow-up ends."""
    test = trial.test
    subject = test.cohort.subjects
    found = []
    for k in np.unique(subject):
        (own,) = np.nonzero(subject == k)
        y = test.y[own]
        if given is None:
            row, start = own[0], y["start"][0]
        elif ((y["start"] <= given) & (given < y["stop"])).any():
            row, start = own[y["start"] <= given][-1], given
        else:
            continue
        if start < horizon:
            found.append((test.X[row, 0], start, y["stop"][-1], y["event"][-1]))
    return pd.DataFrame(found, columns=["x", "start", "stop", "event"])


class OnlyCurves:
    """A plug-in with nothing but survival from time 0."""

    def __init__(self, rate):
        self.rate = rate

    def predict_survival(self, X, times):
        return np.exp(-self.rate * np.exp(0.5 * X[:, :1]) * times)


@pytest.mark.parametrize(
    ("design", "given"),
    [
        ("plain", None),
        ("age", None),
        ("age", 70),
        ("truncated", None),
        ("visits", 1.5),
        ("drift", 2),
    ],
)
def test_scores_are_those_of_a_plain_loop(design, given):
    trial, rate = trial_of(design, 100, test_n=300), 0.04 if design == "age" else 0.2
    span = {"horizon": span_of(design)["horizon"], "given": given}
    horizon = span["horizon"]
    rows = subjects_by_hand(trial, given, horizon)
    assert (rows.event | (rows.stop >= horizon)).all()  # nobody drops out

    def survival(row, t):
        return np.exp(-rate * np.exp(0.5 * row.x) * (t - row.start))

    def brier(t):
        entered = rows[rows.start < t].itertuples()
        return np.mean([(1 - (r.event and r.stop <= t) - survival(r, t)) ** 2 for r in entered])

    first = rows.start.min()
    times = first + (np.arange(100) + 0.5) / 100 * (horizon - first)
    risk = 1 - survival(rows, horizon).to_numpy()
    is_case = (rows.event & (rows.stop <= horizon)).to_numpy()
    pairs = [
        (case.x > other.x) + (case.x == other.x) / 2
        for case in rows[is_case].itertuples()
        for other in rows[(rows.start < case.stop) & (case.stop < rows.stop)].itertuples()
    ]
    expected = {
        "ibs": np.mean([brier(t) for t in times]),
        "brier": brier(horizon),
        "auc": np.mean([(a > b) + (a == b) / 2 for a in risk[is_case] for b in risk[~is_case]]),
        "concordance": np.mean(pairs),
    }
    for name, value in expected.items():
        assert SCORES[name](**span)(OnlyCurves(rate), trial) == pytest.approx(value), name

    class WithHazard:
        def predict_cumulative_hazard(self, X, times):
            return rate * np.exp(0.5 * X[:, :1]) * times

    y = lt.survival_target(start=rows.start, stop=rows.stop.clip(upper=horizon), event=is_case)
    expected = lt.log_score(WithHazard(), rows[["x"]].to_numpy(), y)
    assert outcomes.LogScore(**span)(OnlyCurves(rate), trial) == pytest.approx(expected)


@pytest.mark.parametrize("given", [None, 70])
def test_the_ise_on_the_age_scale_is_that_of_the_closed_form(given):
    trial = trial_of("age", 100, test_n=300)
    rows = subjects_by_hand(trial, given, 85)
    first = rows.start.min()
    by_time = []
    for t in first + (np.arange(100) + 0.5) / 100 * (85 - first):
        own = rows[rows.start < t]
        accrued = (
            0.0001 / 0.08 * np.exp(0.7 * own.x) * (np.exp(0.08 * t) - np.exp(0.08 * own.start))
        )
        predicted = np.exp(-0.04 * np.exp(0.5 * own.x) * (t - own.start))
        by_time.append(np.mean((predicted - np.exp(-accrued)) ** 2))
    found = outcomes.IntegratedSquaredError(85, given=given)(OnlyCurves(0.04), trial)
    assert found == pytest.approx(np.mean(by_time), rel=1e-5)


def test_true_curves_average_over_the_visits_to_come():
    """A fair coin at each visit makes the hazard 0.1 or 0.7, for one unit of time."""
    design = g.Design(
        50,
        visits={"every": 1, "variables": {"x": "bernoulli(0.5)"}},
        hazard="0.1 + 0.6 * x",
        end_of_study=5,
        observed=["x"],
    )
    trial = Trial(design, {}, 0, 1, "coin")
    scored = outcomes.Brier(horizon=4, given=1.5).scored(Oracle(), trial)
    x = trial.test.X[scored.cohort.X[:, 0], 0]
    a_visit = (np.exp(-0.1) + np.exp(-0.7)) / 2
    found = scored.model.survival(scored.cohort.X, np.array([4.0, 2.0]), 1.5)
    assert found[:, 1] == pytest.approx(np.exp(-(0.1 + 0.6 * x) / 2))
    assert np.mean(found[:, 0] / found[:, 1]) == pytest.approx(a_visit**2, abs=0.01)


@pytest.mark.parametrize("name", ["brier", "auc", "ibs"])
def test_a_test_set_that_steps_censor_by_risk_gives_the_same_score(name):
    design = g.Design(
        20_000,
        variables=X | {"leaves": "exponential(rate=0.2 * exp(-x))", "gone": "t > leaves"},
        hazard="0.3 * exp(0.7 * x)",
        end_of_study=5,
        observed=["x", "gone"],
    )
    trial, score = Trial(design, {}, 0, 1, "steps"), SCORES[name](horizon=2)
    whole, censored = (
        loss(score, lt.Steps(steps, lt.CoxPH(formula="x")), trial)
        for steps in ([], [{"censor": "gone"}])
    )
    assert censored == pytest.approx(whole, abs=0.005)


def test_a_model_with_an_earlier_landmark_keeps_its_old_covariates():
    trial, score = trial_of("visits", 10_000), outcomes.IntegratedSquaredError(4, given=2)
    stale, fresh = (loss(score, lt.Steps([{"landmark": s}], lt.CoxPH()), trial) for s in (0, 2))
    assert stale > 10 * fresh
    assert loss(score, lt.Steps([{"landmark": 0}], Oracle()), trial) == 0
    with pytest.raises(NotOfferedError, match="start at 3"):
        loss(score, lt.Steps([{"landmark": 3}], lt.CoxPH()), trial)
    with pytest.raises(NotOfferedError, match="enter after its landmark"):
        late = outcomes.Brier(horizon=85, given=70)
        loss(late, lt.Steps([{"landmark": 60}], lt.CoxPH()), trial_of("age", 10_000))


def test_a_curve_that_falls_to_zero_is_no_infinite_hazard():
    class Abrupt(OnlyCurves):
        def predict_survival(self, X, times):
            return super().predict_survival(X, times) * ((times < 3.5) | (X[:, :1] < 1))

    trial, score = trial_of("plain", 100), outcomes.LogScore(horizon=4)
    assert score(Abrupt(0.35), trial) == pytest.approx(score(OnlyCurves(0.35), trial), abs=0.02)


def test_test_subjects_enter_as_the_studys_do_unless_entry_follows_the_event():
    keys = PLAIN | {"entry": "uniform(0, 3)", "censoring": "uniform(0, 4)"}
    trial = Trial(g.Design(20_000, **keys), {}, 0, 1, "late")
    assert trial.test.y["start"].mean() == pytest.approx(trial.train.y["start"].mean(), abs=0.02)
    assert trial.test.y["event"].all()
    assert not trial.from_zero.y["start"].any()
    dependent = g.Design(100, **PLAIN, entry="uniform(0, 1) * event_time^0.5")
    assert not Trial(dependent, {}, 0, 1, "dependent").test.y["start"].any()


class FromZero:
    """A generator of the user's, whose true curves take no notice of the entries."""

    def sample(self, rng):
        return self.test_sample(rng, enters=True)

    def test_sample(self, rng, enters=False):
        X = rng.normal(size=(250, 1))
        start = rng.uniform(0, 2, 250) * enters
        stop = start + rng.exponential(5 / np.exp(0.5 * X[:, 0]))
        return lt.Sample(X, lt.survival_target(start=start, stop=stop, event=np.ones(250)))

    def true_survival(self, sample, times):
        return OnlyCurves(0.2).predict_survival(sample.X, times)


def test_a_generators_curves_from_time_zero_are_conditioned_on_each_entry():
    trial = Trial(FromZero(), {}, 0, 1, "own")
    assert trial.test.y["start"].all()
    assert outcomes.IntegratedSquaredError(4)(OnlyCurves(0.2), trial) < 1e-25
    assert outcomes.Brier(horizon=4)(Oracle(), trial) == pytest.approx(
        outcomes.Brier(horizon=4)(OnlyCurves(0.2), trial)
    )


def test_the_oracle_ranks_best_where_an_effect_reverses_with_age():
    hazard = "0.0001 * exp(0.08 * t + where(t < 65, 1.5, -1) * x)"
    keys = DESIGNS["age"] | {"variables": X, "hazard": hazard}
    trial, score = Trial(g.Design(3000, **keys), {}, 0, 1, "age"), outcomes.Concordance(horizon=85)
    assert loss(score, Oracle(), trial) < loss(score, lt.CoxPH(), trial) - 0.03


def test_a_stratified_model_is_ranked_on_all_pairs():
    keys = {"variables": X | {"z": "bernoulli(0.5)"}, "hazard": "0.1 * exp(0.5 * x + 2 * z)"}
    trial = Trial(g.Design(3000, **keys, observed=["x", "z"]), {}, 0, 1, "strata")
    score = outcomes.Concordance(horizon=4)
    stratified = loss(score, lt.CoxPH(formula="x + strata(z)"), trial)
    assert stratified == pytest.approx(loss(score, lt.CoxPH(), trial), abs=0.005)


def test_fine_gray_is_left_empty_after_late_entry_and_scored_from_its_own_start():
    trial = Trial(g.Design(3000, **DESIGNS["causes"], entry="uniform(0, 1)"), {}, 0, 1, "late")
    with pytest.raises(NotOfferedError, match="test_entry=false"):
        loss(outcomes.Brier("a", horizon=4), lt.FineGray("a", given=0), trial)
    score = outcomes.Brier("a", horizon=4, given=1)
    best = loss(score, Oracle(), trial)
    assert loss(score, lt.FineGray("a", given=1), trial) == pytest.approx(best, abs=0.003)
