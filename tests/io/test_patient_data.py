"""Trying to recover a patient from a saved model."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from ltrcsim import (
    CompetingRisks,
    CoxPH,
    LTRCARTForest,
    LTRCITForest,
    Steps,
    load_model,
    save_model,
    survival_target,
)
from ltrcsim.errors import InputError
from ltrcsim.plots.schoenfeld import draw_schoenfeld
from ltrcsim.survival.cohort import Cohort


@pytest.fixture
def saved(tmp_path):
    """A model's file as data, and the model that it loads as."""

    def save(model, **options):
        save_model(model, tmp_path / "model.json", **options)
        content = json.loads((tmp_path / "model.json").read_text())["model"]
        return content, load_model(tmp_path / "model.json")

    return save


def patients(n=200):
    """Everyone dies, in the order of the rows."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    time = rng.exponential(np.exp(-0.5 * X["a"]))
    order = time.argsort()
    return X.iloc[order], survival_target(stop=time[order], event=np.ones(n, bool))


def recovered_terms(errors, centre):
    """A risk set's sums, less the next one's, are those of the patient who died."""
    jump = np.diff(errors["hazard"])[:, None]
    sums = np.diff(errors["mean"], axis=0) / jump**2
    return np.diff(sums, axis=0) / np.diff(1 / jump, axis=0) + centre


@pytest.mark.parametrize("robust", [False, True])
def test_the_sums_behind_coxs_intervals_give_away_no_covariates(saved, robust):
    X, y = patients()
    model = CoxPH(robust=robust).fit(X, y)
    content = saved(model)[0]
    centre = content["cox"]["centre"]
    truth = X.to_numpy()[:-1]
    assert recovered_terms(model._baseline_errors._asdict(), centre) == pytest.approx(truth)
    distance = np.abs(recovered_terms(content["baseline_errors"], centre) - truth).max(axis=1)
    assert distance.min() > 0.1

    # The means change only at every tenth death.
    errors = content["baseline_errors"]
    means = np.diff(errors["mean"], axis=0) / np.diff(errors["hazard"])[:, None]
    changes = np.flatnonzero(np.abs(np.diff(means, axis=0)).max(axis=1) > 1e-7) + 1
    assert changes.tolist() == list(range(10, 190, 10))


def test_a_small_robust_fit_keeps_no_single_patients_influence(saved):
    content = saved(CoxPH(robust=True).fit(*patients(39)))[0]
    with_coefficients = np.array(content["baseline_errors"]["covariance"])[:39, 39:]
    assert not with_coefficients[30:].any()  # under ten are left
    for block in with_coefficients[:30].reshape(3, 10, 3):
        assert np.linalg.matrix_rank(block, 1e-12) == 1


@pytest.mark.parametrize("robust", [False, True])
def test_a_loaded_model_has_nearly_the_same_intervals_while_ten_are_at_risk(saved, robust):
    X, y = patients()
    model = CoxPH(robust=robust).fit(X, y)
    loaded = saved(model)[1]
    times = y["stop"][[24, 75, 133, 190, 191]]
    assert np.array_equal(loaded.predict_survival(X, times), model.predict_survival(X, times))
    lower, upper = loaded.predict_survival_interval(X, times)
    exact = np.array(model.predict_survival_interval(X, times))
    assert (upper - lower)[:, :3] == pytest.approx((exact[1] - exact[0])[:, :3], rel=0.03)
    assert np.isfinite(lower[:, 3]).all()
    assert np.isnan(lower[:, 4]).all()
    assert saved(loaded)[0] == saved(model)[0]


def test_a_small_stratum_has_no_saved_interval_and_the_others_do(saved):
    X, y = patients()
    X["site"] = np.where(np.arange(200) % 25, "large", "small")
    loaded = saved(CoxPH(formula="a + strata(site)").fit(X, y))[1]
    lower = loaded.predict_survival_interval(X, [y["stop"][100]])[0][:, 0]
    assert np.array_equal(np.isnan(lower), X["site"] == "small")


@pytest.mark.parametrize("forest", [LTRCITForest, LTRCARTForest])
def test_a_forests_file_has_totals_and_no_rows(saved, forest):
    X, y = patients()
    model = forest(10, random_state=0).fit(X, y)
    content, loaded = saved(model)
    for name in ("entries", "share", "spans", "weights"):
        assert content["forest"][name] == []
    assert np.array_equal(loaded.predict_survival(X, [0.5]), model.predict_survival(X, [0.5]))
    assert np.array_equal(loaded.predict(X), model.predict(X))


@pytest.mark.parametrize(
    "forest",
    [
        LTRCITForest(5, shrinkage=0),
        LTRCARTForest(5, shrinkage=0),
        LTRCITForest(5, min_samples_leaf=2),
        LTRCARTForest(5, min_samples_leaf=None),
        Steps([{"impute": "mean"}], LTRCITForest(5, shrinkage=0)),
        CompetingRisks(LTRCITForest(5, shrinkage=0)),
    ],
)
def test_a_forest_that_needs_rows_is_saved_only_on_request(saved, tmp_path, forest):
    X, y = patients()
    if isinstance(forest, CompetingRisks):
        y = survival_target(stop=y["stop"], event=np.arange(200) % 3, censored=0)
    model = forest.fit(X, y)
    with pytest.raises(InputError, match="patient_data=True"):
        saved(model)
    assert not list(tmp_path.iterdir())
    loaded = saved(model, patient_data=True)[1]
    assert np.array_equal(loaded.predict_survival(X, [0.5]), model.predict_survival(X, [0.5]))


def test_a_point_of_the_commands_schoenfeld_plot_is_a_mean_of_ten_events():
    X, y = patients()
    model = CoxPH().fit(X, y)
    figure = Figure()
    draw_schoenfeld(figure, model, Cohort.of(X, y))
    scaled = model.coef_ + 200 * model.residuals(X, y, "schoenfeld").to_numpy() @ model.covariance_
    time, value = figure.axes[0].lines[0].get_data()
    assert time == pytest.approx(y["stop"].reshape(20, 10).mean(axis=1))
    assert value == pytest.approx(scaled[:, 0].reshape(20, 10).mean(axis=1))


def test_fit_refuses_such_a_forest_before_its_work(cli, tmp_path):
    X, y = patients()
    X.assign(time=y["stop"], died=1).to_csv(tmp_path / "a.csv", index=False)
    words = ["fit", tmp_path / "a.csv", "--stop", "time", "--event", "died", "--shrinkage", 0]
    words += ["--method", "ltrcit_forest", "--set", "n_estimators=5", "--out", tmp_path / "out"]
    refused = cli(*words)
    assert (refused.status, refused.out) == (2, "")
    assert "--patient-data" in refused.err
    assert cli(*words, "--patient-data").status == 0
    assert load_model(tmp_path / "out/model.json").shrinkage_ == 0


def test_a_model_of_an_earlier_release_is_pooled_too(saved):
    model = CoxPH().fit(*patients())
    pooled = saved(model)[0]["baseline_errors"]
    del model._crowds  # as in its pickle or its file
    assert saved(model)[0]["baseline_errors"] == pooled


def test_a_saved_interval_cannot_start_among_a_few_early_entrants(saved):
    X, y = patients()
    y["start"][5:] = y["stop"][4]
    loaded = saved(CoxPH(given=0).fit(X, y))[1]
    times = y["stop"][[100]]
    assert np.isnan(loaded.predict_survival_interval(X, times, 0)).all()
    assert np.isfinite(loaded.predict_survival_interval(X, times, y["stop"][4])).all()
