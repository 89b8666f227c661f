"""What the commands take a file's columns and rows for."""

import numpy as np
import pandas as pd
import pytest

import ltrcsim as lt
from ltrcsim.cli.comparison import new_estimator

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame({"arm": RNG.integers(0, 2, 400), "stage": RNG.integers(1, 4, 400)})
ROWS = ROWS.assign(time=RNG.exponential(np.exp(-ROWS.arm - 0.5 * ROWS.stage)), died=1)
COX = ["--stop", "time", "--event", "died", "--method", "cox"]


@pytest.fixture
def written(tmp_path):
    def write(rows):
        rows.to_csv(tmp_path / "rows.csv", index=False)
        return tmp_path / "rows.csv"

    return write


@pytest.mark.parametrize("chosen", [[], ["--formula", "arm"], ["--covariates", "arm"]])
def test_an_id_that_repeats_must_be_explained(cli, refused, written, tmp_path, chosen):
    twice = written(pd.concat([ROWS.assign(id=ROWS.index)] * 2))
    assert "400 values repeat over 800 rows" in refused(
        "fit", twice, *COX, *chosen, warns=[] if chosen else ["look like ids"]
    )
    cli("fit", twice, *COX, "--formula", "arm", "--cluster", "id", "--out", tmp_path / "m")
    once = lt.CoxPH().fit(ROWS[["arm"]], lt.survival_target(stop=ROWS.time, event=ROWS.died))
    se = pd.read_csv(tmp_path / "m/coefficients.csv")["se"].item()
    assert se == pytest.approx(once.standard_errors_[0], rel=0.1)
    assert "--cluster id" in refused("score", tmp_path / "m", twice, *COX[:4])
    assert cli("fit", twice, *COX, "--formula", "arm", "--one-row-each").status == 0


def test_a_few_large_groups_are_no_subjects(cli, written):
    rows = written(ROWS.assign(arm_id=ROWS.index % 8, site_id=ROWS.index % 40))
    assert cli("fit", rows, *COX, "--formula", "arm").status == 0


def test_a_stratum_in_a_formula_keeps_its_type(cli, written):
    flagged = cli("fit", written(ROWS), *COX, "--formula", "arm + arm:stage", "--strata", "stage")
    in_it = cli("fit", written(ROWS), *COX, "--formula", "arm + arm:stage + strata(stage)")
    assert flagged.out == in_it.out and "arm:stage " in flagged.out


def test_a_group_in_which_nobody_begins_has_its_adjusted_curve(cli, written, tmp_path):
    waiting = ROWS.assign(id=ROWS.index, start=0.0, switched=0)
    switches = (ROWS.arm == 1) & (ROWS.time > 0.05)
    after = waiting[switches].assign(start=0.05, switched=1)
    waiting.loc[switches, ["time", "died"]] = 0.05, 0
    words = ["--start", "start", "--id", "id", "--formula", "switched", "--by", "switched"]
    cli("fit", written(pd.concat([waiting, after])), *COX, *words, "--out", tmp_path / "m")
    curves = pd.read_csv(tmp_path / "m/adjusted_curves.csv")
    ratio = pd.read_csv(tmp_path / "m/coefficients.csv")["hazard_ratio"].item()
    assert curves["switched = 1"].to_numpy() == pytest.approx(curves["switched = 0"] ** ratio)


@pytest.mark.parametrize("method", ["ltrcit", "ltrcit_forest", "ltrcart_forest"])
def test_a_prediction_from_missing_values_says_so(cli, written, tmp_path, method):
    model = new_estimator(method, 0)
    model.fit(ROWS[["arm", "stage"]], lt.survival_target(stop=ROWS.time, event=ROWS.died))
    lt.save_model(model, tmp_path / "model.json")
    new = written(pd.DataFrame({"arm": [1, np.nan], "stage": 2}))
    assert cli("predict", tmp_path / "model.json", new, warns=["'arm' is missing in row 2"]).out
