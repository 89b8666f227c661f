"""score, on events that are known only between two times."""

import numpy as np
import pandas as pd
import pytest
from known_truths import followed, seen_at_visits

from ltrcsim import CoxPH, Steps, WeibullPH, log_score, save_model

INTERVALS = ["--left", "left", "--right", "right", "--bootstrap", 40]
LATE = ["Every score stops there"]
X, Y, _, _ = seen_at_visits(300, np.random.default_rng(0))
ROWS = pd.DataFrame({"x": X[:, 0], "left": Y["left"], "right": Y["stop"]})
ROWS.loc[~Y["event"], "right"] = np.nan


@pytest.fixture
def files(tmp_path):
    ROWS.assign(n=1 + np.arange(300) % 3).to_csv(tmp_path / "rows.csv", index=False)
    save_model(WeibullPH().fit(ROWS[["x"]], Y), tmp_path / "model.json")
    return tmp_path / "model.json", tmp_path / "rows.csv"


@pytest.mark.parametrize("counts", [None, 1 + np.arange(300) % 3])
def test_the_log_score_is_printed_and_written_with_its_interval(cli, files, tmp_path, counts):
    more = [] if counts is None else ["--counts", "n"]
    done = cli("score", *files, *INTERVALS, *more, "--out", tmp_path / "out")
    expected = log_score(WeibullPH().fit(ROWS[["x"]], Y), ROWS[["x"]], Y, counts)
    assert done.status == 0 and f"log score    {expected:.3f} (" in done.out
    [(name, value, lower, upper)] = pd.read_csv(tmp_path / "out/scores.csv").to_numpy()
    assert (name, value) == ("log_score", pytest.approx(expected))
    assert 0 < lower < value < upper


def test_a_model_of_exact_times_that_ends_sooner_is_scored_too(cli, files):
    values, y, _, _ = followed("from 0", 500, np.random.default_rng(1))
    y["event"] &= y["stop"] < 4
    y["stop"] = y["stop"].clip(max=4)
    model = CoxPH().fit(pd.DataFrame({"x": values[:, 0]}), y)
    save_model(model, files[0])
    done = cli("score", *files, *INTERVALS, warns=LATE)
    assert f"log score    {log_score(model, ROWS[['x']], Y):.3f} (" in done.out


def test_steps_that_choose_times_get_every_score(cli, files):
    save_model(Steps([{"event_at": "midpoint"}], CoxPH()).fit(ROWS[["x"]], Y), files[0])
    done = cli("score", *files, *INTERVALS)
    assert done.status == 0 and "Calibration, from the lowest" in done.out


@pytest.mark.parametrize("flag", ["--horizon", "--until"])
def test_a_time_that_would_cut_intervals_is_refused(refused, files, flag):
    assert f"Leave out {flag} for the log score" in refused("score", *files, *INTERVALS, flag, 3)


def test_the_follow_up_must_be_named(refused, files):
    assert "--stop and --event, or --left and --right" in refused("score", *files, "--left", "left")
