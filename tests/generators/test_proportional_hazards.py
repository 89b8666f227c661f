"""The general design against closed forms, and every generator's true curves against its draws."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from ltrcsim import CoxPH
from ltrcsim import generators as g
from ltrcsim.errors import InputError
from ltrcsim.runner.plan import plan_experiment
from ltrcsim.study.config.compose import load_request
from ltrcsim.study.trial import TrialRunner

BASELINES = [g.Exponential(0.3), g.Weibull(1.5, 5), g.Gompertz(0.1, 0.2), g.LogNormal(1, 0.5)]
BASELINES += [g.Bathtub(0.1, 1, 5), g.PiecewiseExponential([0.1, 2, 0.3], [1, 1.5])]
COVARIATES = {"a": {"values": [0, 1]}, "b": {"normal": [0, 1]}}


def design(n=20_000, covariates=COVARIATES, baseline=BASELINES[1], **options):
    return g.ProportionalHazards(n, covariates, baseline, **options)


def draw(generator):
    return generator.sample(np.random.default_rng(1))


@pytest.mark.parametrize("baseline", BASELINES)
@given(st.floats(1e-6, 30))
def test_each_baseline_is_inverted_exactly(baseline, hazard):
    assert baseline.cumulative_hazard(baseline.time_at(np.array([hazard]))) == pytest.approx(
        [hazard], rel=1e-9
    )


@pytest.mark.parametrize("baseline", BASELINES)
def test_events_follow_the_closed_form_with_interactions_a_changing_effect_and_entry(baseline):
    coefficients = {"a": {"steps": [1, -0.5], "at": [2]}, "a*b": 0.4}
    generator = design(baseline=baseline, coefficients=coefficients, entry={"uniform": [0, 3]})
    sample = draw(generator)
    (a, b), H = sample.X.T, baseline.cumulative_hazard

    def hazard(t):
        return np.exp(0.4 * a * b) * (
            np.exp(a) * H(np.minimum(t, 2)) + np.exp(-a / 2) * (H(np.maximum(t, 2)) - H(2.0))
        )

    start, stop = sample.y["start"], sample.y["stop"]
    assert stats.kstest(hazard(stop) - hazard(start), "expon").pvalue > 0.001
    expected = np.exp(hazard(start) - hazard(np.full(len(a), 4.0)))
    assert generator.true_survival(sample, np.array([4.0]))[:, 0] == pytest.approx(expected)
    assert generator.true_coefficients == {"b": 0, "a*b": 0.4}


@pytest.mark.parametrize(
    ("kind", "law"),
    [
        ("gamma", stats.gamma(2, scale=0.5)),
        ("lognormal", stats.lognorm(np.log(1.5) ** 0.5, scale=1.5**-0.5)),
    ],
)
def test_a_frailty_is_averaged_out_of_the_true_curve(kind, law):
    generator = design(baseline=g.Exponential(1), frailty={kind: 0.5})
    sample, expected = (
        draw(generator),
        integrate.quad(lambda f: np.exp(-2 * f) * law.pdf(f), 0, 80)[0],
    )
    assert generator.true_survival(sample, np.array([2.0]))[0] == pytest.approx([expected])
    assert (sample.y["stop"] > 2).mean() == pytest.approx(expected, abs=0.01)


def test_covariates_have_their_laws_and_their_copulas_correlation():
    covariates = {
        "u": {"uniform": [1, 3]},
        "l": {"lognormal": [1, 0.5]},
        "z": {"normal": [2, 3], "count": 2},
    }
    sample = draw(
        design(
            covariates=covariates | {"d": {"values": [5, 7], "probabilities": [0.2, 0.8]}},
            correlation=0.3,
        )
    )
    assert sample.covariate_names == ["u", "l", "z1", "z2", "d"]
    laws = [stats.uniform(1, 2), stats.lognorm(0.5, scale=np.e), stats.norm(2, 3)]
    assert all(
        stats.kstest(x, law.cdf).pvalue > 0.001 for x, law in zip(sample.X.T, laws, strict=False)
    )
    assert (sample.X[:, 4] == 5).mean() == pytest.approx(0.2, abs=0.01)
    assert np.corrcoef(np.log(sample.X[:, 1]), sample.X[:, 2])[0, 1] == pytest.approx(0.3, abs=0.02)
    pair = draw(design(covariates={"z": covariates["z"]}, correlation=[[1, -0.6], [-0.6, 1]]))
    assert np.corrcoef(pair.X.T)[0, 1] == pytest.approx(-0.6, abs=0.02)


def test_the_censoring_rate_includes_the_end_of_study_and_cox_finds_the_coefficients():
    options = {
        "entry": {"uniform": [0, 9]},
        "censoring_rate": 0.4,
        "end_of_study": 8,
        "interaction_columns": True,
    }
    sample = draw(design(coefficients={"a": -0.5, "a*b": 0.3}, **options))
    assert sample.censoring_rate == pytest.approx(0.4, abs=0.01) and sample.y["stop"].max() == 8
    assert CoxPH().fit(sample.X, sample.y).coef_ == pytest.approx([-0.5, 0, 0.3], abs=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"censoring_rate": 0.1, "end_of_study": 5}, r"end of the study alone censors 3\d"),
        ({"entry": {"uniform": [30, 40]}}, "discards nearly everyone"),
        ({"entry": {"normal": [1, 1]}}, "must not be negative"),
        ({"coefficients": {"c": 1}}, "no covariate 'c'"),
        ({"coefficients": {"a": {"steps": [1], "at": [2]}}}, "one more number"),
        ({"correlation": 1.5}, "can have the correlation"),
        ({"frailty": 2}, "frailty must be"),
    ],
)
def test_a_design_that_cannot_be_met_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        design(**options)


@pytest.mark.parametrize(
    "name", ["prediction_tree", "prediction_ph", "prediction_nonlinear", "prediction_tv"]
)
def test_the_papers_designs_know_their_true_curves_and_coefficients(name):
    words = [f"experiment={name}", "grid.n=[8000]", "grid.censoring=[light]"]
    words += (
        ["grid.switches=[1]", "grid.covariate=[binary]"]
        if "tv" in name
        else ["grid.truncation=[1]"]
    )
    for setting in plan_experiment(name, load_request(words).experiments[name]).settings:
        trial = TrialRunner(1, setting, []).trial(0)
        curves, alive = (
            trial.generator.true_survival(trial.test, np.array([2.5]))[:, 0],
            trial.test.y["stop"] > 2.5,
        )
        for half in (curves < np.median(curves), curves >= np.median(curves)):
            assert alive[half].mean() == pytest.approx(curves[half].mean(), abs=0.035)
        truth = trial.generator.true_coefficients
        assert bool(truth) == (name in ("prediction_ph", "prediction_tv"))
        if truth:
            model = CoxPH().fit(trial.train.X, trial.train.y)
            z = (
                model.coef_ - [truth[x] for x in trial.train.covariate_names]
            ) / model.standard_errors_
            assert np.abs(z).max() < 3.5
