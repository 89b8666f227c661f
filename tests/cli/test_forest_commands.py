import io
import signal

import numpy as np
import pandas as pd
import pytest
from helpers import cohort, start
from verdict_rates import false_gaps

from ltrcsim import CoxPH, LTRCARTForest, LTRCITForest, load_dataset, log_score, survival_target
from ltrcsim.models.scores.validation import comparison_table

COLUMNS = ["--start", "start", "--stop", "stop", "--event", "event"]
ROWS = load_dataset("pbcseq")[["id", "start", "stop", "event", "age", "bili", "albumin"]]
X = ROWS[["age", "bili", "albumin"]]
Y = survival_target(start=ROWS["start"], stop=ROWS["stop"], event=ROWS["event"])


@pytest.fixture
def words(tmp_path):
    ROWS.to_csv(tmp_path / "rows.csv", index=False)
    return [tmp_path / "rows.csv", *COLUMNS, "--id", "id"]


@pytest.mark.parametrize(
    ("name", "Forest"), [("ltrcit_forest", LTRCITForest), ("ltrcart_forest", LTRCARTForest)]
)
def test_the_commands_give_the_estimators_numbers(cli, words, tmp_path, name, Forest):
    cli("fit", *words, "--method", name, "--set", "n_estimators=20", "--out", tmp_path)
    forest = Forest(20, random_state=1, shrinkage="oob", min_samples_leaf="oob")
    forest.fit(X, Y, groups=ROWS["id"])
    importance = pd.read_csv(tmp_path / "importance.csv", index_col=0)
    pd.testing.assert_frame_equal(importance, forest.permutation_importance(random_state=1))
    asked = ["--times", 2000, "--given", 500, "--constant-covariates"]
    printed = cli("predict", tmp_path, words[0], *asked).out
    expected = forest.predict_survival(X, [2000], 500)[:, 0]
    assert pd.read_csv(io.StringIO(printed))["survival_2000"].to_numpy() == pytest.approx(expected)
    scores = cli("score", tmp_path, *words, "--bootstrap", 40).out
    assert f"log score    {log_score(forest, X, Y):.3f}" in scores


def test_compare_uses_the_same_folds_and_finds_cox_best_on_linear_data(cli, tmp_path):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(600, 4)), columns=list("abcd"))
    rows = rows.assign(start=0, stop=rng.exponential(np.exp(-0.6 * rows.sum(axis=1))), event=1)
    rows.to_csv(tmp_path / "rows.csv", index=False)
    fit = ["fit", tmp_path / "rows.csv", *COLUMNS, "--method", "cox", "--out", tmp_path]
    cli(*fit, "--compare")
    table = pd.read_csv(tmp_path / "comparison.csv", index_col="method")
    assert set(table.index[:2]) == {"cox", "weibull"}
    assert set(table.index[2:4]) == {"ltrcit_forest", "ltrcart_forest"}
    folds = pd.read_csv(tmp_path / "cross_validation.csv", index_col="fold")
    assert table.loc["cox", "log_score"] == pytest.approx(folds.loc["mean", "log_score"])
    assert np.ptp(table["log_score"] + table["behind_best"]) < 1e-9


def test_a_long_fit_shows_progress_and_stops_on_ctrl_c(tmp_path):
    values, y = cohort(n=20_000, entry=False)
    pd.DataFrame(y).join(pd.DataFrame(values).add_prefix("x")).to_csv(tmp_path / "a", index=False)
    forest = [
        "--method",
        "ltrcit_forest",
        "--set",
        "n_estimators=8000",
        "--set",
        "min_samples_leaf=100",
    ]
    process = start("fit", tmp_path / "a", *COLUMNS, *forest)
    assert any(line.endswith("/8,000 trees\n") for line in process.stderr)
    process.send_signal(signal.SIGINT)
    out, err = process.communicate(timeout=60)
    assert (process.returncode, out) == (130, "") and "Traceback" not in err


def test_the_error_of_a_gap_is_that_of_its_mean_over_the_folds():
    scores = {"worse": [1, 1, 1, 1], "best": [2, 2, 4, 4]}
    folds = {
        k: pd.DataFrame({"log_score": v, "ibs": 0, "concordance": 0}) for k, v in scores.items()
    }
    worse = comparison_table(folds).iloc[1]
    se = np.sqrt(4 / 3) / 2
    assert worse[["behind_best", "se", "margin"]].tolist() == pytest.approx([2, se, 3.182446 * se])


@pytest.mark.slow
def test_equally_good_methods_are_seldom_further_behind_than_their_margin():
    assert 0.01 < false_gaps(150, 100) < 0.08


def test_two_eyes_a_patient_are_a_cluster(cli, refused, tmp_path):
    values, y = cohort(n=150, entry=False)
    patient = np.arange(150).repeat(2)
    eyes = pd.DataFrame(y[patient]).assign(x=values[patient, 0], patient=patient)
    eyes.to_csv(tmp_path / "eyes.csv", index=False)
    words = [tmp_path / "eyes.csv", *COLUMNS]
    assert "--cluster instead of --id" in refused("fit", *words, "--id", "patient")
    done = cli("fit", *words, "--cluster", "patient", "--method", "cox", "--out", tmp_path)
    assert "150 clusters" in done.err and "add nothing" not in done.err
    one_eye = CoxPH(robust=True).fit(values[:, :1], y)
    found = pd.read_csv(tmp_path / "coefficients.csv")["se"].item()
    assert found == pytest.approx(one_eye.standard_errors_[0], rel=0.02)
    assert (pd.read_csv(tmp_path / "cross_validation.csv")["rows"][:5] == 60).all()

    eyes[::2].to_csv(tmp_path / "one.csv", index=False)
    intervals = []
    for name in ("eyes.csv", "one.csv"):
        words = [tmp_path / name, *COLUMNS, "--cluster", "patient", "--until", 2, "--bootstrap", 40]
        cli("score", tmp_path, *words, "--out", tmp_path)
        intervals.append(pd.read_csv(tmp_path / "scores.csv", index_col=0))
    pd.testing.assert_frame_equal(*intervals)
