import numpy as np
import pandas as pd
import pytest
from helpers import cohort, in_pieces
from lifelines import WeibullAFTFitter
from r_reference import data, stored

from ltrcsim import (
    WeibullPH,
    errors,
    integrated_brier_score,
    load_model,
    save_model,
    survival_target,
)


@pytest.mark.parametrize("case", stored("r_inference"))
def test_a_weighted_fit_is_that_of_rs_survreg(case):
    X, y = data(case)
    model = WeibullPH().fit(
        X, survival_target(stop=y["stop"] - y["start"], event=y["event"]), case["weight"]
    )
    expected = case["weibull"]
    assert [*model.coef_, model.shape_, model.log_likelihood_] == pytest.approx(
        [*expected["coef"], expected["shape"], expected["log_likelihood"]], abs=1e-6
    )


def test_delayed_entry_errors_and_curves_are_those_of_lifelines():
    X, y = cohort(n=400)
    model, frame = WeibullPH().fit(X, y), pd.DataFrame(X).add_prefix("x")
    peer = WeibullAFTFitter().fit(frame.join(pd.DataFrame(y)), "stop", "event", entry_col="start")
    shape, slopes = (
        np.exp(peer.params_["rho_"].item()),
        peer.params_["lambda_"][frame.columns].to_numpy(),
    )
    assert model.coef_ == pytest.approx(-shape * slopes, abs=1e-4)
    own = [*(("lambda_", name) for name in frame), ("rho_", "Intercept")]
    jacobian = -shape * np.column_stack([np.eye(3), slopes])
    covariance = jacobian @ peer.variance_matrix_.loc[own, own].to_numpy() @ jacobian.T
    assert model.covariance_ == pytest.approx(covariance, rel=2e-3, abs=1e-6)
    shape_se = shape * peer.standard_errors_["rho_"].item()
    assert f"shape {shape:.4g} (se {shape_se:.3g})" in model.to_text()
    curves = peer.predict_survival_function(frame[:5], times=[1, 3]).to_numpy().T
    assert model.predict_survival(X[:5], [3], given=1)[:, 0] == pytest.approx(
        curves[:, 1] / curves[:, 0], abs=1e-4
    )
    assert model.predict_median(X[:5], given=0) == pytest.approx(
        peer.predict_median(frame[:5]).to_numpy(), rel=1e-3
    )
    hazard = model.rate_ * 2**model.shape_ * np.exp(X[:5] @ model.coef_)
    assert model.predict_cumulative_hazard(X[:5], [2], given=0)[:, 0] == pytest.approx(hazard)


def test_the_exponential_model_has_its_closed_form():
    X, y = cohort()
    high, lived = X[:, 0] > 0.5, y["stop"] - y["start"]
    model = WeibullPH(shape=1).fit(high[:, None], y)
    events, exposure = np.bincount(high, y["event"]), np.bincount(high, lived)
    assert [model.rate_, *model.coef_] == pytest.approx(
        [events[0] / exposure[0], *np.diff(np.log(events / exposure))]
    )
    assert model.standard_errors_ == pytest.approx([np.sqrt((1 / events).sum())])
    residuals = y["event"] - lived * (events / exposure)[high * 1]
    sandwich = np.sqrt((np.bincount(high, residuals**2) / events**2).sum())
    pieces, subject = in_pieces(y, 0)
    robust = WeibullPH(shape=1, robust="sandwich").fit(high[subject, None], pieces, groups=subject)
    assert robust.standard_errors_ == pytest.approx([sandwich])


def test_it_is_saved_scored_and_warns_as_cox_does(tmp_path):
    X, y = cohort()
    with pytest.warns(errors.CollinearityWarning, match="'x3'"):
        model = WeibullPH().fit(X := np.column_stack([X, 2 * X[:, 0]]), y)
    save_model(model, tmp_path / "m.json")
    loaded = load_model(tmp_path / "m.json")
    matrix = model.predict_survival(X, np.unique(y["stop"]), y["start"])
    assert loaded.to_text() == model.to_text()
    assert integrated_brier_score(y, loaded.predict_curves(X)) == pytest.approx(
        integrated_brier_score(y, matrix)
    )
    with pytest.warns(errors.ConvergenceWarning, match="'x0'"):
        WeibullPH().fit(~y["event"][:, None], y)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("year", [2000, -2000])
def test_a_calendar_year_leaves_the_log_rate(year):
    X, y = cohort()
    centred, model = WeibullPH().fit(X, y), WeibullPH().fit(X + np.array([year, 0, 0]), y)
    expected = np.log(centred.rate_) - year * centred.coef_[0]
    assert model.log_rate_ == pytest.approx(expected)
    assert f"log rate {expected:.6g}." in model.to_text()
    with pytest.warns(errors.DataWarning, match="Use log_rate_"):
        assert model.rate_ in (0, np.inf)
