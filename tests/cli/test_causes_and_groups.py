"""fit, score and predict with competing causes, groups, formulas and strata."""

import io

import numpy as np
import pandas as pd
import pytest
from r_reference import mgus2, stored

from ltrcsim import CompetingRisks, CoxPH, load_model, survival_target

R, ROWS = stored("r_analyses"), mgus2()
FOLLOW_UP = ["--start", "start", "--stop", "stop"]
AS_IN_R = "--set", "censoring=unweighted", "--given", 0
CAUSES = [*FOLLOW_UP, "--event", "cause", "--censored", "alive"]
DEATH = [*FOLLOW_UP, "--event", "died"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ROWS.to_csv("all.csv", index=False)
    ROWS[:3].to_csv("new.csv", index=False)


def predicted(cli, *words):
    return pd.read_csv(
        io.StringIO(
            cli("predict", "out", "new.csv", "--times", 840, 960, 1080, "--given", 0, *words).out
        )
    )


def test_cox_for_each_cause_from_a_file_to_rs_incidences(cli, tmp_path):
    done = cli(
        "fit",
        "all.csv",
        *CAUSES,
        "--covariates",
        "sex",
        "mspike",
        "--method",
        "cox",
        "--out",
        "out",
    )
    assert (
        f"progression {(ROWS.cause == 'progression').sum()})" in done.err and "IBS" not in done.err
    )
    coef = [pd.read_csv(f"out/{cause}/coefficients.csv").coef for cause in ("progression", "death")]
    assert np.ravel(coef) == pytest.approx(R["plain"]["cox"], rel=1e-5)
    table = predicted(cli, "--given", 780)
    expected = np.array(R["plain"]["cox_incidence"])[:, :, 0].T
    assert table.filter(like="incidence_progression").to_numpy() == pytest.approx(
        expected, rel=1e-5
    )
    assert table.filter(like="_960").sum(axis=1).tolist() == pytest.approx([1] * 3)

    said = cli("score", "out", "all.csv", *CAUSES, "--bootstrap", 40, "--out", "scored").out
    y = survival_target(start=ROWS.start, stop=ROWS.stop, event=ROWS.cause, censored="alive")
    overall = CompetingRisks(CoxPH()).fit(ROWS[["sex", "mspike"]], y).score(ROWS, y)
    assert f"all causes, the log score is {overall:.3f}" in said
    for cause in ("progression", "death"):
        total = pd.read_csv(f"scored/{cause}/calibration.csv").iloc[-1]
        assert (total.observed, total.ratio) == (
            (ROWS.cause == cause).sum(),
            pytest.approx(1, abs=0.02),
        )


def test_one_causes_tree_has_todays_files(cli, tmp_path):
    cli(
        "fit",
        "all.csv",
        *CAUSES,
        "--cause",
        "progression",
        "--covariates",
        "sex,mspike",
        "--out",
        "out",
        warns=["event-free at time"],
    )
    assert {"tree.png", "leaves.csv", "cross_validation.csv"} < {
        p.name for p in tmp_path.glob("out/*")
    }
    assert (tmp_path / "out/model.txt").read_text().count("The hazard of") == 1
    leaves = pd.read_csv("out/leaves.csv")
    assert (
        leaves.events.sum() == (ROWS.cause == "progression").sum() and "incidence_death" in leaves
    )
    assert set(predicted(cli).leaf_progression) <= set(leaves.leaf)


def test_fine_gray_from_a_file_is_rs_and_is_calibrated(cli):
    options = "--method", "fine_gray", "--formula", "sex + mspike + hgb", "--weight", "weight"
    cli("fit", "all.csv", *CAUSES, "--cause", "progression", *options, *AS_IN_R, "--out", "out")
    assert pd.read_csv("out/coefficients.csv").se.tolist() == pytest.approx(
        R["weighted"]["fine_gray_se"]
    )
    expected = np.transpose(R["weighted"]["fine_gray_incidence"])
    assert predicted(cli).filter(like="incidence").to_numpy() == pytest.approx(expected, rel=1e-6)
    assert pd.read_csv("out/cross_validation.csv").set_index("fold").concordance["mean"] > 0.55
    cli(
        "score",
        "out",
        "all.csv",
        *CAUSES,
        "--weight",
        "weight",
        "--bootstrap",
        40,
        "--out",
        "scored",
    )
    assert pd.read_csv("scored/calibration.csv").ratio.iloc[-1] == pytest.approx(1, abs=0.02)
    scores = pd.read_csv("scored/scores.csv")
    assert scores.score.tolist() == ["log_score", "concordance"]
    assert (scores.lower < scores.value).all() and (scores.value < scores.upper).all()


def test_without_a_cause_fine_gray_writes_a_model_for_each(cli):
    cli(
        "fit",
        "all.csv",
        *CAUSES,
        "--method",
        "fine_gray",
        *AS_IN_R,
        "--covariates",
        "sex,mspike,hgb",
        "--out",
        "out",
    )
    assert load_model("out/progression/model.json").coef_ == pytest.approx(R["plain"]["fine_gray"])
    assert load_model("out/death/model.json").causes_ == ["death"]


def test_curves_by_group_with_numbers_at_risk_and_the_log_rank_test(cli, tmp_path):
    since_entry = "--stop", "ptime", "--event", "died"
    said = cli(
        "fit", "all.csv", *since_entry, "--method", "kaplan_meier", "--by", "sex", "--out", "out"
    ).out
    assert f"Log-rank test: chi-squared {R['log_rank'][0]:.2f} on 1 df" in said
    assert pd.read_csv("out/medians.csv").iloc[:, 1:].to_numpy().tolist() == R["medians"]
    for row in pd.read_csv("out/at_risk.csv").itertuples():
        assert row.at_risk == ((ROWS.sex == row.group) & (ROWS.ptime >= row.time)).sum()
    assert (tmp_path / "out/curves.png").exists()
    cli("fit", "all.csv", *since_entry, "--method", "kaplan_meier", "--out", "one")
    assert pd.read_csv(io.StringIO(cli("predict", "one", "new.csv").out))["median"].nunique() == 1


def test_aalen_johansen_from_a_file(cli):
    cli(
        "fit",
        "all.csv",
        *CAUSES,
        "--method",
        "aalen_johansen",
        "--by",
        "sex",
        "--given",
        0,
        "--out",
        "out",
    )
    assert ROWS.sex[0] == "F"
    found = predicted(cli).filter(like="incidence_progression").iloc[0]
    assert found.tolist() == pytest.approx(np.array(R["plain"]["incidence"])[:3, 0])


def test_a_formula_and_strata(cli):
    formula = "--formula", "sex * hgb + bs(mspike, df=4)"
    cli("fit", "all.csv", *DEATH, "--method", "cox", *formula, "--strata", "level", "--out", "out")
    assert pd.read_csv("out/coefficients.csv").coef.tolist() == pytest.approx(
        R["formulas"][0]["coef"], rel=1e-5
    )
    assert predicted(cli).filter(like="survival").to_numpy() == pytest.approx(
        np.array(R["formulas"][0]["survival"]), rel=1e-5
    )
    assert len(pd.read_csv("out/splines.csv")) > 100
    said = cli(
        "fit", "all.csv", *DEATH, "--method", "cox", "--covariates", "hgb", "--strata", "sex,level"
    ).out
    y = survival_target(start=ROWS.start, stop=ROWS.stop, event=ROWS.died)
    assert said.strip() == CoxPH(formula="hgb + strata(sex, level)").fit(ROWS, y).to_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([*CAUSES, "--cause", "progresion"], "Did you mean 'progression'"),
        ([*DEATH, "--cause", "death"], "--cause needs --censored"),
        ([*DEATH, "--method", "fine_gray"], "--censored VALUE"),
        ([*CAUSES, "--event-value", "death"], "or --censored for causes"),
        ([*FOLLOW_UP, "--event", "cause"], "--censored VALUE"),
        ([*DEATH, "--by", "sex"], "--by needs --method kaplan_meier"),
        ([*DEATH, "--formula", "hgb"], "--formula needs --method cox"),
        ([*DEATH, "--method", "cox", "--formula", "sex"], "Leave out --covariates"),
        ([*DEATH, "--method", "weibull", "--strata", "sex"], "takes no strata"),
    ],
)
def test_a_mistake_names_the_way_on(refused, words, message):
    assert message in refused("fit", "all.csv", "--covariates", "hgb", *words)


def test_causes_and_single_events_are_never_mixed_up(cli, refused):
    assert "aalen_johansen" in refused("fit", "all.csv", *CAUSES, "--method", "kaplan_meier")
    for words, out in ((CAUSES, "causes"), (DEATH, "single")):
        cli("fit", "all.csv", *words, "--covariates", "hgb", "--method", "cox", "--out", out)
    assert "--censored VALUE" in refused("score", "causes", "all.csv", *DEATH)
    assert "--event-value in place of --censored" in refused("score", "single", "all.csv", *CAUSES)
    ROWS.assign(cause=ROWS.cause.astype(str).mask(ROWS.id == 5, "moved")).to_csv(
        "other.csv", index=False
    )
    assert "never saw the cause 'moved'" in refused("score", "causes", "other.csv", *CAUSES)
