import io
import signal

import numpy as np
import pandas as pd
import pytest
from helpers import cohort, start

from ltrcsim import LTRCARTForest, LTRCITForest, load_dataset, log_score, survival_target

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
    forest = Forest(20, random_state=1).fit(X, Y, groups=ROWS["id"])
    importance = pd.read_csv(tmp_path / "importance.csv", index_col=0)
    pd.testing.assert_frame_equal(importance, forest.permutation_importance(random_state=1))
    printed = cli("predict", tmp_path, words[0], "--times", 2000, "--given", 500).out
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
    forest = ["--method", "ltrcit_forest", "--set", "n_estimators=8000"]
    process = start("fit", tmp_path / "a", *COLUMNS, *forest)
    assert any(line.endswith("/8,000 trees\n") for line in process.stderr)
    process.send_signal(signal.SIGINT)
    out, err = process.communicate(timeout=60)
    assert (process.returncode, out) == (130, "") and "Traceback" not in err
