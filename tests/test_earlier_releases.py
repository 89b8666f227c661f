"""What release 1.0.0 stored still opens and gives its numbers. Never regenerate tests/stored."""

import pickle
import shutil

import pandas as pd
import pytest
from helpers import ROOT
from sklearn.base import clone

from ltrcsim import load_dataset, load_model, load_trials, save_model, survival_target

STORED = ROOT / "tests/stored"


def copy_of(name, tmp_path):
    return shutil.copytree(STORED / name, tmp_path / name, ignore=shutil.ignore_patterns("*.csv"))


@pytest.mark.parametrize("run", ["run_v1", "reference_v1"])
def test_a_store_gives_the_same_tables(cli, tmp_path, run):
    out = copy_of(run, tmp_path)
    assert cli("report", out).status == 0
    tables = [path.relative_to(STORED / run) for path in (STORED / run).rglob("*.csv")]
    assert len(tables) >= 3
    for table in tables:
        pd.testing.assert_frame_equal(*(pd.read_csv(root / table) for root in (out, STORED / run)))
    assert (out / "applications/figures/bmt-ltrcit.png").exists()
    assert "Schoenfeld" in (out / "applications/tables.md").read_text()
    assert "Weibull-" in (out / "report.html").read_text()


def test_a_store_is_verified_and_replayed(cli, tmp_path):
    out = copy_of("reference_v1", tmp_path)
    status, verdict, _ = cli("verify", out)
    assert status == 0 and "4 of 4 cells" in verdict and "80 of 80 Cox values" in verdict
    keys = ["experiment=prediction_ph", "truncation=3", "trial=7", "method=cox"]
    trials = load_trials(out, "prediction_ph")
    value = trials.query("truncation == 3 and trial == 7 and method == 'cox'")["value"].item()
    assert f"ibs = {value:.10g} (stored: {value:.10g})" in cli("replay", out, *keys).out


def test_a_store_of_another_design_gets_no_verdict(cli):
    status, out, _ = cli("verify", STORED / "other_design_v1")
    assert status == 3 and "generator.event_times.tree.at (4, not 2)" in out


@pytest.mark.filterwarnings("ignore::ltrcsim.errors.ZeroSurvivalWarning")
@pytest.mark.parametrize("name", ["ltrcit", "ltrcart", "cox"])
@pytest.mark.filterwarnings("ignore::ltrcsim.errors.UnjoinedRowsWarning")
def test_a_pickle_predicts_prints_saves_and_refits(name, tmp_path):
    pickled = pickle.loads((STORED / f"pickles_v1/{name}.pickle").read_bytes())
    expected = pd.read_csv(STORED / f"pickles_v1/{name}_predictions.csv")
    rows = load_dataset("bmt")
    X = rows.drop(columns=["id", "start", "stop", "event"])
    y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
    save_model(pickled["model"], tmp_path / "model.json")
    refitted = clone(pickled["model"]).fit(X, y)
    for model in (pickled["model"], load_model(tmp_path / "model.json"), refitted):
        assert model.predict(X[:30]) == pytest.approx(expected["risk"])
        assert model.predict_median(X[:30]) == pytest.approx(expected["median"])
        hazard = model.predict_cumulative_hazard(X[:30], [365])[:, 0]
        assert hazard == pytest.approx(expected["hazard"]) and "group" in model.to_text()
    curves = pickled["curves"].survival(pd.Series([365.0]).to_numpy(copy=True))
    assert curves[:, 0] == pytest.approx(expected["survival"])
    assert pickled["functions"][0](365) == pytest.approx(expected["survival"][0])
    assert pickled["sample"].censoring_rate == pytest.approx(1 - y["event"][:30].mean())
