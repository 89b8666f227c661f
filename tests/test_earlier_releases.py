"""What each release stored still opens and gives its numbers. Never regenerate tests/stored."""

import pickle
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from sklearn.base import clone

from ltrcsim import (
    Steps,
    WeibullPH,
    load_dataset,
    load_model,
    load_trials,
    log_score,
    save_model,
    survival_target,
)

LATER_MEASURES = ["mean", "relative_bias", "median_bias"]
STORED = ROOT / "tests/stored"
MODELS_V2 = sorted(path.stem for path in STORED.glob("models_v2/*.json"))


def copy_of(name, tmp_path):
    return shutil.copytree(STORED / name, tmp_path / name, ignore=shutil.ignore_patterns("*.csv"))


@pytest.mark.parametrize("run", ["run_v1", "reference_v1"])
def test_a_store_gives_the_same_tables(cli, tmp_path, run):
    out = copy_of(run, tmp_path)
    assert cli("report", out, *["--no-figures"] * (run == "run_v1")).status == 0
    tables = [path.relative_to(STORED / run) for path in (STORED / run).rglob("*.csv")]
    assert len(tables) >= 3
    for table in tables:
        pd.testing.assert_frame_equal(*(pd.read_csv(root / table) for root in (out, STORED / run)))
    assert run == "run_v1" or (out / "applications/figures/bmt-ltrcit.png").exists()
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
    X, y, _ = bmt()
    save_model(pickled["model"], tmp_path / "model.json")
    refitted = clone(pickled["model"]).fit(X, y, groups=range(len(y)))
    for model in (pickled["model"], load_model(tmp_path / "model.json"), refitted):
        assert model.predict(X[:30]) == pytest.approx(expected["risk"])
        assert model.predict_median(X[:30]) == pytest.approx(expected["median"])
        hazard = model.predict_cumulative_hazard(X[:30], [365])[:, 0]
        assert hazard == pytest.approx(expected["hazard"]) and "group" in model.to_text()
    curves = pickled["curves"].survival(pd.Series([365.0]).to_numpy(copy=True))
    assert curves[:, 0] == pytest.approx(expected["survival"])
    assert pickled["functions"][0](365) == pytest.approx(expected["survival"][0])
    assert pickled["sample"].censoring_rate == pytest.approx(1 - y["event"][:30].mean())


def test_a_store_of_format_2_gives_the_same_tables_and_is_extended(cli, tmp_path):
    out = copy_of("run_v2", tmp_path)
    assert cli("report", out, "--no-figures").status == 0
    tables = [path.relative_to(STORED / "run_v2") for path in (STORED / "run_v2").rglob("*.csv")]
    assert len(tables) == 17
    for table in tables:
        now, then = (pd.read_csv(root / table) for root in (out, STORED / "run_v2"))
        if table.name == "performance.csv":  # 1.1 lacked these measures
            now = now[~now["measure"].isin(["rmse", *LATER_MEASURES])].reset_index(drop=True)
        if table.name == "published.csv" and "measure" in now:  # a spread's z now allows for tails
            assert now.pop("z").to_numpy() == pytest.approx(then.pop("z"), abs=0.1)
        pd.testing.assert_frame_equal(now, then)

    grid = ["grid.distribution=[lognormal]", "grid.n=[100]", "grid.truncation=[2]"]
    words = ["experiment=prediction_tree", *grid, "trials=7", "jobs=1", "figures=false"]
    assert "14 trials to run" in cli("run", *words, f"out={out}").err
    now, then = (load_trials(root, "prediction_tree") for root in (out, STORED / "run_v2"))
    keys = ("trial", "method", "outcome", "censoring")
    both = then.merge(now, on=[name for name in then if name in keys])
    assert len(both) == len(then) and both["value_x"].tolist() == pytest.approx(both["value_y"])
    words = ["experiment=morris2019", "trials=100", "jobs=1", "figures=false"]
    assert "records kept but not reused" in cli("run", *words, f"out={out}").err


def bmt():
    rows = load_dataset("bmt")
    y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
    return rows.drop(columns=["id", "start", "stop", "event"]), y, rows["id"]


@pytest.mark.filterwarnings("ignore::ltrcsim.errors.ZeroSurvivalWarning")
@pytest.mark.parametrize("name", MODELS_V2)
def test_every_estimator_of_1_1_loads_unpickles_saves_and_refits(name, tmp_path):
    pickled = pickle.loads((STORED / f"pickles_v2/{name}.pickle").read_bytes())
    expected = pd.read_csv(STORED / f"models_v2/{name}_predictions.csv")
    X, y, subject = bmt()
    weight = 0.5 + np.arange(len(y)) % 4 / 2 if name == "cox_robust" else None
    save_model(pickled["model"], tmp_path / "model.json", patient_data=True)
    anew = clone(pickled["model"]).set_params(robust="auto" if weight is None else "sandwich")
    models = [
        pickled["model"],
        pickle.loads(pickle.dumps(pickled["model"])),
        load_model(STORED / f"models_v2/{name}.json"),
        load_model(tmp_path / "model.json"),
        anew.fit(X, y, weight, subject),
    ]
    text = (STORED / f"models_v2/{name}.txt").read_text()
    text = re.sub(r"(median [^(,]*)\(.*?\)|with 95% intervals", r"\1", text)  # a leaf has none
    text = re.sub(r"Out-of-bag log score: .*", "", text)  # its 0 has moved
    if name == "cox_robust":  # a new fit has a corrected test
        text = re.sub(r"(Test of proportional|The effect may change).*", "", text)
    numbers = set(re.findall(r"\d[\d.]*\d", text)) - {"0.5"}  # now "= 0" and "= 1"
    for model in models:
        assert model.predict(X[:30]) == pytest.approx(expected["risk"])
        assert model.predict_median(X[:30]) == pytest.approx(expected["median"])
        hazard = model.predict_cumulative_hazard(X[:30], [365])[:, 0]
        assert hazard == pytest.approx(expected["hazard"])
        assert numbers <= set(re.findall(r"\d[\d.]*\d", model.to_text()))
    assert pickled["curves"].survival(np.array([365.0]))[:, 0] == pytest.approx(
        expected["survival"]
    )
    if "oob" in expected:
        out_of_bag = pickled["model"].predict_oob_survival([365])[:30, 0]
        assert out_of_bag == pytest.approx(expected["oob"], nan_ok=True)
        assert len(pickled["model"].permutation_importance(2)) == X.shape[1]


def test_the_pickled_parts_of_a_study_of_1_1_work():
    parts = pickle.loads((STORED / "pickles_v2/study_parts.pickle").read_bytes())
    sample = parts["sample"]
    assert parts["generator"].sample(np.random.default_rng(0)).y.tolist() == sample.y.tolist()
    assert parts["naive"].fit(sample.X, sample.y).coef_[0] == pytest.approx(parts["naive_coef"])
    survival = parts["adapted"].predict_survival(sample.X, [2.0])[:, 0]
    assert survival == pytest.approx(parts["adapted_survival"])
    assert parts["outcome"].horizon == 2


@pytest.mark.filterwarnings("ignore::ltrcsim.errors.LtrcsimWarning")
@pytest.mark.parametrize(
    "path", sorted(STORED.glob("models_v[34]/*.json")), ids=lambda p: f"{p.parent.name}/{p.stem}"
)
def test_a_model_of_a_later_format_predicts_as_it_did(path):
    model, rows = load_model(path), load_dataset("mgus2").dropna()[["sex", "hgb", "mspike"]][:10]
    predict = getattr(model, "predict_incidence", None) or model.predict_survival
    expected = pd.read_csv(path.with_name("predictions.csv")).query("model == @path.stem")
    assert predict(rows, [85], given=70).ravel() == pytest.approx(expected["value"])


def test_a_store_of_format_4_gives_the_same_tables(cli, tmp_path):
    out = copy_of("run_v4", tmp_path)
    assert cli("report", out, "--no-figures").status == 0
    for table in ("interim/summary.csv", "interim/performance.csv"):
        pd.testing.assert_frame_equal(*(pd.read_csv(at / table) for at in (out, STORED / "run_v4")))


def test_a_store_of_format_3_gives_the_same_tables(cli, tmp_path):
    out = copy_of("run_v3", tmp_path)
    assert cli("report", out, "--no-figures").status == 0
    for table in ("conner2021/performance.csv", "simnph_delayed/summary.csv"):
        now, then = (pd.read_csv(root / table) for root in (out, STORED / "run_v3"))
        if "measure" in now:
            now = now[~now["measure"].isin(LATER_MEASURES)].reset_index(drop=True)
        pd.testing.assert_frame_equal(now, then)


@pytest.mark.filterwarnings("ignore::ltrcsim.errors.LtrcsimWarning")
def test_the_pickles_of_format_3_give_their_numbers():
    rows = load_dataset("mgus2").dropna()[["sex", "hgb", "mspike"]][:10]
    for name, kept in pickle.loads((STORED / "pickles_v3/models.pickle").read_bytes()).items():
        model = kept["model"]
        predict = getattr(model, "predict_incidence", getattr(model, "predict_survival", None))
        found = predict(rows, [85], given=60) if predict else model.summary().to_numpy()
        assert found == pytest.approx(np.array(kept["expected"])) and model.to_text(), name


def test_the_expressions_of_1_2_give_what_they_gave():
    parts = pickle.loads((STORED / "expressions_v3.pickle").read_bytes())
    y = parts["design"].sample(np.random.default_rng(0)).y
    for name in ("start", "stop", "event"):  # processors round a logarithm differently
        assert y[name] == pytest.approx(parts["y"][name], rel=1e-12)
    for model in (parts["model"], load_model(STORED / "formula_v3.json")):
        assert model.predict(bmt()[0]) == pytest.approx(parts["risk"])


def test_the_pickled_steps_of_format_4_predict_as_they_did():
    rows = load_dataset("pbc")[["age", "bili", "albumin", "spiders"]][:8]
    rows.loc[rows.index[::7], "albumin"] = np.nan
    pickles = pickle.loads((STORED / "pickles_v4/steps.pickle").read_bytes())
    for name, kept in pickles.items():
        for model in (kept["chain"], kept["returned"]):
            found = model.predict_survival(rows, [1500], given=730)
            assert found == pytest.approx(np.array(kept["survival"])) and model.to_text(), name
    assert pickles["weibull"]["returned"].given_ == 730
    assert pickles["cut"]["chain"].estimates_["date"] > 1000
    assert (
        pickle.loads((STORED / "pickles_v4/log_score.pickle").read_bytes())["function"] is log_score
    )


def test_a_landmark_of_format_4_is_a_step():
    rows = load_dataset("pbc")
    y = survival_target(stop=rows.stop, event=rows.event)
    anew = Steps([{"landmark": 730}], WeibullPH(formula="bili")).fit(rows, y)
    model = load_model(STORED / "landmark_v4.json")
    assert model.predict_survival(rows, [1500]) == pytest.approx(
        anew.predict_survival(rows, [1500])
    )
    assert log_score(model, rows, y) == pytest.approx(log_score(anew, rows, y))
