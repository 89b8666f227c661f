"""Each step by hand, against R, and against a known truth."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import log_softmax

from ltrcsim import CoxPH, KaplanMeier, LogRank, Steps, survival_target
from ltrcsim.errors import InputError
from ltrcsim.generators import Design
from ltrcsim.models.core.contract import FitsCohorts
from ltrcsim.models.fitted.adapters import as_fitted

ROWS = pd.DataFrame(
    [
        ("a", 0, 2, "none", 0, 1.0, 5),
        ("a", 2, 4, "ill", 1, 1.0, 5),
        ("a", 4, 7, "dead", 0, 1.0, 5),
        ("b", 1, 3, "dead", 0, np.nan, 0),
        ("c", 3, 5, "none", 1, 3.0, 1),
        ("c", 5, 6, "none", 1, 3.0, 1),
    ],
    columns=["id", "start", "stop", "cause", "x", "z", "came"],
)


class Sees(FitsCohorts):
    def fit_cohort(self, cohort):
        self.cohort = cohort
        return self


def after(*steps, rows=ROWS):
    y = survival_target(start=rows.start, stop=rows.stop, event=rows.cause, censored="none")
    X = rows.drop(columns=["id", "start", "stop", "cause"])
    cohort = Steps(list(steps), Sees()).fit(X, y, groups=rows.id).estimator_.cohort
    return cohort.X.assign(**{name: cohort.y[name] for name in ("start", "stop", "event")})


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ([{"keep": "first(start) <= quantile(first(start), 0.5)"}], {"stop": [2, 4, 7, 3]}),
        ([{"derive": {"w": "ever(x)"}}], {"w": [1, 1, 1, 0, 1, 1]}),
        ([{"derive": {"x": "previous(x, 9) + first(x)"}}], {"x": [9, 0, 1, 9, 10, 2]}),
        (["ignore_entry"], {"start": [0, 2, 4, 0, 0, 5]}),
        ([{"landmark": 2.5}], {"start": [2.5, 4, 2.5], "x": [1, 1, 0], "stop": [4, 7, 3]}),
        ([{"landmark": 1.5}], {"start": [1.5, 4, 1.5], "x": [0, 0, 0], "stop": [4, 7, 3]}),
        ([{"clock": "entry"}], {"start": [0, 2, 4, 0, 0, 2], "stop": [2, 4, 7, 2, 2, 3]}),
        ([{"clock": "entry"}, {"clock": "event"}], {"stop": [2, 4, 3, 2, 2, 3]}),
        (
            [{"keep": "first(start) == 0"}, {"endpoint": "any"}],
            {"stop": [2, 4], "event": [0, 1]},
        ),
        ([{"endpoint": ["dead"]}], {"event": [0, 0, 1, 1, 0, 0]}),
        ([{"cut": {"date": 4.5}}], {"stop": [2, 4, 4.5, 3, 4.5], "event": [0, 1, 0, 1, 0]}),
        ([{"cut": {"events": 1, "recruited": "came"}}], {"stop": [3], "event": [1]}),
        ([{"cut": {"events": 2, "recruited": "came"}}], {"stop": [2, 4, 3, 5, 6]}),
        ([{"censor": "x != first(x)"}], {"stop": [2, 3, 5, 6]}),
        (["complete_cases"], {"stop": [2, 4, 7, 5, 6]}),
        ([{"impute": "median"}], {"z": [1, 1, 1, 2, 3, 3]}),
    ],
)
def test_each_step_by_hand_in_any_order_of_rows(steps, expected):
    for rows in (ROWS, ROWS.iloc[[5, 2, 0, 3, 1, 4]]):
        found = after(*steps, rows=rows)
        pairs = sorted(zip(*(found[name] for name in expected), strict=True))
        assert pairs == sorted(zip(*expected.values(), strict=True))


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("landmrk", "Did you mean 'landmark'"),
        ({"keep": "z > 1"}, "missing values"),
        ({"keep": "came"}, "must be a condition"),
        ({"keep": "start < quantile(start, 0.5)"}, "changes within a subject"),
        ({"clock": "event"}, "before a delayed entry"),
        ({"endpoint": ["ill"]}, "past it already"),
        ({"endpoint": "any"}, "past it already"),
        ({"endpoint": ["deed"]}, "Did you mean 'dead'"),
        ({"weight": {"treatment": "x ~ came"}}, "before a delayed entry"),
        ("as_drawn", "in a study"),
        ({"landmark": 9}, "leaves no rows"),
    ],
)
def test_a_step_that_cannot_be_right_refuses(step, message):
    with pytest.raises(InputError, match=message):
        after(step)


def test_new_rows_get_what_the_fit_learned():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"z": rng.normal(size=200), "site": rng.choice(list("uvv"), 200)})
    y = survival_target(stop=rng.exponential(np.exp(-X.z)), event=np.ones(200))
    high = {"high": 'z > quantile(z, 0.75) and site == "v"'}
    chain = Steps([{"impute": "mean"}, {"derive": high}], CoxPH(formula="high + z + site"))
    chain.fit(X, y)
    plain = CoxPH().fit(X.assign(high=(X.z > X.z.quantile(0.75)) & (X.site == "v")), y)
    new = pd.DataFrame({"z": [np.nan, 2, 3], "site": ["u", None, "u"]})
    filled = pd.DataFrame(
        {"z": [X.z.mean(), 2, 3], "site": list("uvu"), "high": [False, True, False]}
    )
    assert chain.predict_survival(new, [1]) == pytest.approx(plain.predict_survival(filled, [1]))


@pytest.mark.parametrize("target", [{}, {"target": "b"}])
def test_the_weights_of_three_levels_are_those_of_the_multinomial_likelihood(target):
    rng = np.random.default_rng(0)
    z = rng.normal(size=300)
    level = np.digitize(z + rng.logistic(size=300), [-1, 1])

    def log_chances(beta):
        return log_softmax(np.c_[0 * z, beta[0] + beta[1] * z, beta[2] + beta[3] * z], axis=1)

    p = np.exp(log_chances(minimize(lambda b: -log_chances(b)[range(300), level].sum(), [0] * 4).x))
    X = pd.DataFrame({"z": z, "arm": np.array(list("abc"))[level]})
    chain = Steps([{"weight": {"treatment": "arm ~ z", **target}}], Sees())
    found = chain.fit(
        X, survival_target(stop=np.ones(300), event=level > 0)
    ).estimator_.cohort.weight
    assert found == pytest.approx((p[:, 1] if target else 1) / p[range(300), level], rel=1e-3)


def over_trials(design, methods, read, trials):
    cohorts = (design.sample(np.random.default_rng(k)).cohort for k in range(trials))
    return np.array([[read(method.fit_cohort(own)) for method in methods] for own in cohorts])


def test_a_landmark_removes_immortal_time_bias_and_rows_cut_at_a_switch_have_no_weights():
    variables = {"z": "normal(0, 1)", "switch": "exponential(mean=4)", "on": "t >= switch"}
    design = Design(20_000, variables=variables, hazard=0.2, end_of_study=8, observed=["on", "z"])
    methods = [Steps([s], CoxPH()) for s in ({"landmark": 2}, {"derive": {"on": "ever(on)"}})]
    ((landmark, ever),) = over_trials(design, methods, lambda model: model.coef_[0], 1)
    assert abs(landmark) < 0.06 and ever < -0.8
    with pytest.raises(InputError, match="a row for each visit"):
        over_trials(design, [Steps([{"weight": {"treatment": "on ~ z"}}], CoxPH())], None, 1)


@pytest.mark.parametrize("stays", ["0", "previous(A, 0)"], ids=["on and off", "once on, always on"])
@pytest.mark.slow
def test_weights_over_visits_remove_confounding_and_their_intervals_cover(stays):
    drawn = {
        "L": "normal(0.5 * previous(L, 0), 1)",
        "A": f"max({stays}, bernoulli(expit(L / 2 - 1)))",
    }
    visits = {"every": 1, "variables": drawn}
    design = Design(
        500, visits=visits, hazard="0.2 * exp(0.5 * L)", end_of_study=3, observed=["A", "L"]
    )
    weight = {"weight": {"treatment": "A ~ L + previous(A, 0)", "numerator": "A ~ previous(A, 0)"}}
    methods = [Steps(steps, CoxPH(formula="A")) for steps in ([weight], [])]
    found = over_trials(design, methods, lambda m: (m.coef_[0], m.standard_errors_[0]), 400)
    (estimate, se), (confounded, _) = found.transpose(1, 2, 0)
    assert abs(estimate.mean()) < 0.025 and confounded.mean() > 0.12
    assert 0.93 <= np.mean(np.abs(estimate) < 1.96 * se) <= 0.97


def test_an_interim_cut_keeps_a_tests_level_and_is_the_trial_that_stops_there():
    keys = {"variables": {"arm": "allocate(1, 1)"}, "hazard": 0.1, "observed": ["arm"]}
    design, cut = Design(200, recruitment="uniform(0, 20)", **keys), [{"cut": {"events": 60}}]
    p = over_trials(design, [Steps(cut, LogRank("arm"))], lambda model: model.p_value_, 1500)
    assert 0.035 < np.mean(p < 0.05) < 0.065
    stopped = Design(200, recruitment="uniform(0, 20)", stop_after_events=60, **keys)
    assert p[:3] == pytest.approx(over_trials(stopped, [LogRank("arm")], lambda m: m.p_value_, 3))


def test_an_endpoint_leaves_out_those_who_enter_past_it():
    states = {
        "well": {"ill": {"hazard": 0.5}, "dead": {"hazard": 0.3}},
        "ill": {"dead": {"hazard": 2}},
    }
    design = Design(
        20_000, states=states, entry="uniform(0, 1) * bernoulli(0.8)", observed=["state"]
    )
    method = Steps([{"endpoint": ["ill", "dead"]}], KaplanMeier())
    found = over_trials(design, [method], lambda model: model.summary([2])["survival"][0], 1)
    assert found.item() == pytest.approx(np.exp(-1.6), abs=0.012)


def test_a_transition_is_no_visit():
    states = {
        "well": {"ill": {"hazard": "exp(0.5 * L)"}, "dead": {"hazard": "0.2 * exp(0.5 * L)"}},
        "ill": {"dead": {"hazard": "0.6 * exp(0.5 * L)"}},
    }
    visits = {"every": 1, "variables": {"L": "normal(0, 1)", "A": "bernoulli(expit(L))"}}
    design = Design(
        30_000, visits=visits, states=states, end_of_study=2, observed=["A", "L", "visit"]
    )
    sample = design.sample(np.random.default_rng(0))
    steps = [{"endpoint": ["dead"]}, {"weight": {"treatment": "A ~ L", "numerator": "A ~ 1"}}]
    model = Steps(steps, CoxPH(formula="A"))
    X = pd.DataFrame(sample.X, columns=sample.names)
    (from_the_design,) = model.fit_cohort(sample.cohort).coef_
    assert from_the_design == pytest.approx(0, abs=0.06)
    assert model.fit(X, sample.y, groups=sample.groups).coef_ == pytest.approx([from_the_design])
    with pytest.raises(InputError, match="Add the covariate visit"):
        model.fit(X.drop(columns="visit"), sample.y, groups=sample.groups)


def test_a_landmark_at_a_visit_uses_that_visit():
    edges = 0.2 * np.arange(6)
    rows = pd.DataFrame({"id": 0, "start": edges[:-1], "stop": edges[1:], "visit": range(5)})
    found = after({"landmark": 0.6}, rows=rows.assign(cause=["none"] * 4 + ["dead"]))
    assert edges[3] > 0.6 and found["visit"].tolist() == [3] and found["start"].iloc[0] == 0.6


@pytest.mark.parametrize("target", [{}, {"target": "treated"}])
def test_the_weights_move_with_a_subject_as_their_variances_assume(target):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"z": rng.normal(size=60), "arm": rng.random(60) < 0.4})
    y = survival_target(stop=np.ones(60), event=np.ones(60))
    chain = Steps([{"weight": {"treatment": "arm ~ z", **target}}], Sees())
    nudged = np.append(1 + 1e-5, np.ones(59))
    before, moved = (chain.fit(X, y, w).estimator_.cohort for w in (None, nudged))
    by_differences = np.log(moved.weight / nudged / before.weight) / 1e-5
    fitted = before.fitted_weights
    assert fitted.slopes @ fitted.influence[0] == pytest.approx(by_differences, abs=1e-4)


def test_the_median_of_a_condition_is_0_or_1():
    rows = ROWS.assign(id=range(6), z=[0, 0, 1, 1, np.nan, np.nan])
    assert set(after({"impute": "median"}, rows=rows)["z"]) == {0, 1}


def switching():
    design = Design(
        3000,
        variables={"L": "normal(0, 1)"},
        visits={"every": 1, "variables": {"A": "bernoulli(expit(L))"}},
        hazard="0.2 * exp(0.5 * L)",
        end_of_study=3,
        observed=["A", "L"],
    )
    return design.sample(np.random.default_rng(0)).cohort


def test_weights_that_could_not_see_the_censored_switches_are_refused():
    censor, weight = {"censor": "A != first(A)"}, {"weight": {"treatment": "A ~ L"}}
    with pytest.raises(InputError, match="Put weight before censor"):
        Steps([censor, weight], Sees()).fit_cohort(switching())
    remedy = [
        censor,
        {"derive": {"at_first": "first(A)"}},
        {"weight": {"treatment": "at_first ~ L"}},
    ]
    weighted = Steps(remedy, Sees()).fit_cohort(switching()).estimator_.cohort
    assert weighted.weight[weighted.is_first].mean() == pytest.approx(2, abs=0.05)


def test_a_treatment_can_be_set_though_its_lag_is_derived():
    steps = [{"derive": {"before": "previous(A, 0)"}}, {"landmark": 1}]
    fitted = as_fitted(Steps(steps, KaplanMeier(by="A")).fit_cohort(switching()))
    assert fitted.group_curve({"A": 1}) is fitted.estimator.fits[1]
    by_its_lag = as_fitted(Steps(steps, KaplanMeier(by="before")).fit_cohort(switching()))
    assert by_its_lag.derives_from(["A"])
