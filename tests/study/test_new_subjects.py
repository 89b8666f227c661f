"""Every kind of design against every outcome, alone and after steps: by hand, or refused."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import ltrcsim as lt
from ltrcsim.errors import InputError
from ltrcsim.generators import Design
from ltrcsim.models.fitted.fitting import fit_method
from ltrcsim.study import outcomes
from ltrcsim.study.trial import Trial

HAZARD = "0.3 * exp(0.5 * x)"
PLAIN = {"variables": {"x": "normal(0, 1)"}, "hazard": HAZARD}
HALF = {"hazard": f"{HAZARD} / 2"}
DESIGNS = {
    "plain": PLAIN,
    "delayed_entry": PLAIN | {"entry": "bernoulli(0.5) * uniform(0, 1)"},
    "clusters": {"clusters": {"size": 4, "variables": {"x": "normal(0, 1)"}}, "hazard": HAZARD},
    "switch": {"variables": {"x": "t > exponential(mean=1)"}, "hazard": HAZARD},
    "visits": PLAIN | {"visits": {"every": 0.4}},
    "intervals": PLAIN | {"visits": {"every": 0.4}, "seen_at_visits": True},
    "causes": {"variables": PLAIN["variables"], "causes": {"a": HALF, "b": HALF}},
    "states": {
        "variables": PLAIN["variables"],
        "states": {"well": {"ill": HALF, "dead": HALF}, "ill": {"dead": HALF}},
    },
    "recurrent": {"variables": PLAIN["variables"], "states": {"on": {"on": {"hazard": HAZARD}}}},
}
STEPS = {
    "none": [],
    "landmark": [{"landmark": 1}],
    "keep_and_derive": [{"keep": "first(x) < 0.8"}, {"derive": {"x": "2 * x + 1"}}],
}
HORIZON, TIME = 3, 2.5


@cache
def trial_of(design):
    generator = Design(500, end_of_study=4, observed=["x"], **DESIGNS[design])
    return Trial(generator, {}, 0, 1, design)


def rows_by_hand(sample, design, steps):
    """A row of a table for each of the sample's, with the true hazard at its start."""
    y = sample.y
    rows = pd.DataFrame({"id": sample.hidden.subject, "x": np.asarray(sample.X)[:, 0]})
    rows = rows.assign(start=y["start"], stop=y["stop"], event=y["event"], cause="none")
    rows["rate"] = 0.3 * np.exp(0.5 * rows.x)
    if design == "intervals" and "left" in y.dtype.names:
        rows["stop"] = (y["left"] + y["stop"]) / 2
    if design == "causes":
        rows["cause"] = np.select([y["causes"]["a"], y["causes"]["b"]], ["a", "b"], "none")
    if design in ("states", "recurrent"):
        rows = rows.drop_duplicates("id")
    if steps == "landmark":
        then = rows[(rows.start <= 1) & (rows.stop > 1)].set_index("id")
        rows = rows[rows.id.isin(then.index) & (rows.stop > 1)]
        rows = rows.assign(
            start=rows.start.clip(1), **{k: rows.id.map(then[k]) for k in ("x", "rate")}
        )
    if steps == "keep_and_derive":
        rows = rows[rows.groupby("id").x.transform("first") < 0.8]
        rows = rows.assign(x=2 * rows.x + 1)
    return rows


def target(rows, design):
    if design == "causes":
        return lt.survival_target(
            start=rows.start, stop=rows.stop, event=rows.cause, censored="none"
        )
    return lt.survival_target(start=rows.start, stop=rows.stop, event=rows.event)


def expected(outcome, model, test, design, start):
    subjects = test.drop_duplicates("id")
    early = test[test.start < HORIZON]
    is_seen = early.stop <= HORIZON
    early = early.assign(
        stop=early.stop.clip(upper=HORIZON),
        event=early.event & is_seen,
        cause=early.cause.where(is_seen, "none"),
    )
    y, X = target(early, design), early[["x"]]
    first = subjects.start.min()
    times = first + (np.arange(100) + 0.5) / 100 * (HORIZON - first)
    entry = subjects.start.to_numpy()
    survival = np.exp(-subjects.rate.to_numpy()[:, None] * (times - entry[:, None]).clip(0))
    if design == "switch" and start:  # the oracle knows when each will switch
        switch = trial_of(design).test.hidden.values["x#0"][subjects.id, None].clip(start)
        survival = np.exp(-0.3 * (times - start + np.expm1(0.5) * (times - switch).clip(0)))
    exits = test.groupby("id").agg({"stop": "max", "event": "max"}).loc[subjects.id].to_numpy(float)
    is_alive = (exits[:, :1] > times) | (exits[:, 1:] == 0)

    def mean_of_entered(squares):
        return np.average(squares, axis=0, weights=entry[:, None] < times).mean()

    match outcome:
        case "ibs":
            return mean_of_entered((model.predict_survival(subjects, times, entry) - is_alive) ** 2)
        case "log_score":
            return lt.log_score(model, X, y)
        case "concordance" if design == "causes":
            area = model.predict_survival(X, times, start).sum(axis=1)
            return lt.concordance(target(early, "plain"), -area)
        case "concordance":
            return model.score(X, y)
        case "ise":
            return mean_of_entered((model.predict_survival(subjects, times, entry) - survival) ** 2)
        case "incidence_ise":
            predicted = model.predict_incidence(subjects, times, entry)
            return mean_of_entered(((predicted - (1 - survival[:, None]) / 2) ** 2).mean(axis=1))
        case "survival":
            return model.predict_survival(subjects, [TIME], start).mean()
        case "incidence":
            return model.predict_incidence(subjects, [TIME], start)[:, 0].mean()
        case "median":
            grid = np.linspace(start, model.last_time, 4001)
            return grid[
                (model.predict_survival(subjects, grid, start).mean(axis=0) <= 0.5).argmax()
            ]
        case "coefficient":
            return model.coef_[0]


OUTCOMES = {
    "ibs": outcomes.IntegratedBrier(horizon=HORIZON),
    "log_score": outcomes.LogScore(horizon=HORIZON),
    "concordance": outcomes.Concordance(horizon=HORIZON),
    "ise": outcomes.IntegratedSquaredError(HORIZON),
    "incidence_ise": outcomes.IncidenceError(HORIZON),
    "survival": outcomes.Survival(TIME),
    "incidence": outcomes.Incidence("a", TIME),
    "median": outcomes.Median(),
    "coefficient": outcomes.Coefficient("x"),
}


def refusal(design, outcome):
    if "incidence" in outcome and design != "causes":
        return "cause|endpoint|predict_incidence"
    if design == "causes":
        return {"coefficient": "coef_"}.get(outcome)
    return "endpoint" if design in ("states", "recurrent") and outcome == "ise" else None


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize("steps", STEPS)
@pytest.mark.parametrize("design", DESIGNS)
def test_an_outcome_is_that_of_preparing_the_samples_by_hand(design, steps, outcome):
    def estimator():
        return lt.CompetingRisks(lt.CoxPH(given=0)) if design == "causes" else lt.CoxPH(given=0)

    needed = {"intervals": [{"event_at": "midpoint"}]}
    needed |= dict.fromkeys(["states", "recurrent"], [{"endpoint": "any"}])  # noqa: RUF024
    chain = needed.get(design, []) + STEPS[steps]
    trial = trial_of(design)
    model = fit_method(lt.Steps(chain, estimator()) if chain else estimator(), trial.train.cohort)
    if refusal(design, outcome):
        with pytest.raises(InputError, match=refusal(design, outcome)):
            OUTCOMES[outcome](model, trial)
        return

    new = trial.from_zero if outcome in ("survival", "incidence", "median") else trial.test
    training, test = (rows_by_hand(s, design, steps) for s in (trial.train, new))
    by_hand = estimator().fit(training[["x"]], target(training, design), subject=training.id)
    if design == "clusters":
        by_hand.fit(training[["x"]], target(training, design), groups=training.id // 4)
    found = OUTCOMES[outcome](model, trial)
    found = found["estimate"] if isinstance(found, dict) else found
    wanted = expected(outcome, by_hand, test, design, 1.0 * (steps == "landmark"))
    assert found == pytest.approx(wanted, rel=1e-3 if outcome == "median" else 1e-4)


@pytest.mark.parametrize("outcome", ["ibs", "log_score", "ise"])
def test_curves_that_leave_out_the_early_follow_up_are_scored_as_after_a_landmark(outcome):
    trial = trial_of("plain")
    models = lt.KaplanMeier(given=1), lt.Steps([{"landmark": 1}], lt.KaplanMeier())
    one, other = (OUTCOMES[outcome](fit_method(m, trial.train.cohort), trial) for m in models)
    assert one == pytest.approx(other)


@pytest.mark.parametrize("outcome", ["ibs", "log_score", "ise", "concordance"])
def test_a_start_that_changes_no_fit_changes_no_score(outcome):
    design = Design(500, end_of_study=4, entry="uniform(0.1, 1)", observed=["x"], **PLAIN)
    trial = Trial(design, {}, 0, 1, "late")
    models = lt.CoxPH(given=0), lt.CoxPH(given=2)
    one, other = (OUTCOMES[outcome](fit_method(m, trial.train.cohort), trial) for m in models)
    assert one == other


def test_a_mean_curve_after_a_cut_is_of_those_who_are_recruited_by_then():
    design = Design(
        20_000,
        variables={"x": "bernoulli(0.5)"},
        hazard="0.1 + 0.4 * x",
        recruitment="uniform(0, 4) + 4 * x",
        end_of_study=12,
        observed=["x"],
    )
    trial = Trial(design, {}, 0, 1, "in two waves")
    model = fit_method(lt.Steps([{"cut": {"date": 6}}], lt.CoxPH()), trial.train.cohort)
    truth = 2 / 3 * np.exp(-0.1) + 1 / 3 * np.exp(-0.5)
    assert outcomes.Survival(1)(model, trial)["estimate"] == pytest.approx(truth, abs=0.01)


def test_on_the_clock_of_entry_a_mean_curve_is_of_those_who_live_to_enter():
    design = Design(
        20_000, variables={"x": "bernoulli(0.5)"}, hazard="0.1 + 0.9 * x", entry=2, observed=["x"]
    )
    trial = Trial(design, {}, 0, 1, "late")
    model = fit_method(lt.Steps([{"clock": "entry"}], lt.CoxPH()), trial.train.cohort)
    rate = np.array([0.1, 1])
    truth = np.average(np.exp(-rate), weights=np.exp(-2 * rate))
    assert outcomes.Survival(1)(model, trial)["estimate"] == pytest.approx(truth, abs=0.01)
